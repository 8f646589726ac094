"""The flags of `propagate`, `maneuver` and `look`."""

from tlecast.cli import flags, output_dir
from tlecast.cli.flags import Parser
from tlecast.orbit.models import MODELS


def _tle_input(parser: Parser) -> None:
    parser.add_argument("file", metavar="TLE_FILE", help=flags.TLE_FILE)
    parser.add_argument("--norad-id", type=flags.norad_id, metavar="N", help="take only this satellite from the file")


def propagate(parser: Parser) -> None:
    _tle_input(parser)
    parser.add_argument(
        "--minutes", type=flags.numbers, default=[0.0], metavar="M,M", help="from each TLE's epoch (default: 0)"
    )
    parser.add_argument("--model", choices=MODELS, help="default: sgp4")


def maneuver(parser: Parser) -> None:
    _tle_input(parser)
    parser.add_argument(
        "--delta-v-m-s", type=flags.numbers, required=True, metavar="A,B,C", help="the burn, in metres a second"
    )
    parser.add_argument(
        "--axes",
        choices=("rtn", "teme"),
        default="rtn",
        type=str.lower,
        help="rtn is radial, along-track, cross-track (default)",
    )
    when = parser.add_mutually_exclusive_group()
    when.add_argument("--at", metavar="T", help="the UTC time of the burn (default: the TLE's epoch)")
    when.add_argument("--minutes", type=float, metavar="M", help="the same, from the TLE's epoch")
    parser.add_argument("--method", choices=flags.METHODS, default="newton", help="default: newton")
    parser.add_argument("--model", choices=MODELS, help="default: sgp4")
    flags.add_format(parser)
    output_dir.add_flag(parser)


def look(parser: Parser) -> None:
    _tle_input(parser)
    parser.add_argument("--station", metavar="NAME", help="a [[station]] of the configuration; needless if it has one")
    parser.add_argument("--start", metavar="T", help="UTC (default: now)")
    parser.add_argument("--stop", metavar="T", help="UTC (default: 10 minutes later, or a day with --passes)")
    parser.add_argument("--step", type=flags.positive, default=10.0, metavar="SECONDS", help="default: 10")
    parser.add_argument(
        "--frequency-hz", type=flags.positive, metavar="HZ", help="add the Doppler shift of this downlink"
    )
    parser.add_argument("--passes", action="store_true", help="list the passes above the station's mask instead")
    flags.add_tables(parser)
