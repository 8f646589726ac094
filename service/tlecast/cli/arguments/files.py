"""The flags of `convert` and `fit`."""

from tlecast.cli import flags, output_dir
from tlecast.cli.flags import Parser
from tlecast.orbit.models import MODELS


def convert(parser: Parser) -> None:
    parser.epilog = (
        "Each TLE matches one state, and drifts from the satellite by kilometres a day. "
        "To point an antenna tomorrow, use `tlecast predict`."
    )
    parser.add_argument("file", metavar="FILE", help=flags.STATE_FILE)
    flags.add_format(parser)
    output_dir.add_flag(parser)
    parser.add_argument(
        "--method", choices=flags.METHODS, default="newton", help="default: newton; the others are the papers' own"
    )
    parser.add_argument("--model", choices=MODELS, default="sgp4", help="default: sgp4, which trackers use")
    flags.add_drag_and_epoch(parser)
    flags.add_reading(parser)


def fit(parser: Parser) -> None:
    parser.epilog = (
        "A fit uses one arc between burns: the one that holds --tle-epoch, or else the last. "
        "For the TLEs of a given day, use `tlecast predict`."
    )
    flags.add_paths(parser)
    flags.add_format(parser)
    output_dir.add_flag(parser)
    parser.add_argument(
        "--method", choices=("least-squares", "lee-park", "lee-park-equal-latitude"), default="least-squares",
        help="default: least-squares; Lee and Park take B* from the first and last state",
    )  # fmt: skip
    parser.add_argument("--start", metavar="T", help="leave out states before this UTC time, and fit a long arc whole")
    parser.add_argument("--stop", metavar="T", help="leave out states after this UTC time")
    flags.add_drag_and_epoch(parser)
    flags.add_reading(parser)
