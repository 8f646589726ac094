"""The flags of `predict`."""

from tlecast.cli import flags
from tlecast.cli.flags import Parser

_FORMATS = ("3le", "2le", "omm-json", "omm-csv", "omm-kvn", "omm-xml", "jsonl", "series", "oem", "pointing")


def predict(parser: Parser) -> None:
    parser.epilog = (
        "3le, 2le and omm-* give the day's TLEs or, with --station, a TLE for each pass. jsonl gives both, with their "
        "windows and error bounds. series gives TLEs with adjoining windows, as AWS Ground Station takes them; "
        "oem a CCSDS ephemeris; and pointing a CSV table of look angles over the passes."
    )
    flags.add_paths(parser)
    parser.add_argument(
        "--start", metavar="T", help="UTC, or now (default: the last state's epoch, or a table's first)"
    )
    parser.add_argument("--hours", type=flags.positive, default=24.0, metavar="H", help="the span (default: 24)")
    parser.add_argument(
        "--station", action="append", metavar="NAME", help="a station of --config; repeatable (default: all of them)"
    )
    parser.add_argument("--format", choices=_FORMATS, default="3le", type=str.lower, help="default: 3le; see below")
    parser.add_argument(
        "--step", type=flags.positive, metavar="SECONDS", help="between rows (default: 60 for oem, 1 for pointing)"
    )
    parser.add_argument(
        "--frequency-hz", type=flags.positive, metavar="HZ", help="add this downlink's Doppler shift to pointing"
    )
    parser.add_argument(
        "--delay", type=float, metavar="SECONDS", help="a launch slip: the same Earth-fixed state, so much later"
    )
    parser.add_argument(
        "--output-dir", metavar="DIR", help="write a file for each TLE or product there, and print the files' paths"
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the passes and the error bound, as .png, .svg or .pdf; needs tlecast[plot]"
    )
    parser.add_argument(
        "--summary", action="store_true", help="list the passes on standard error even if that is no terminal"
    )
    parser.add_argument(
        "--processes", type=flags.count(1), metavar="N", help="for a file of many satellites (default: one a core)"
    )
    flags.add_reading(parser)
