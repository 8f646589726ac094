"""The flags of `subscribe` and `track`."""

from tlecast.cli import flags
from tlecast.cli.flags import Parser


def subscribe(parser: Parser) -> None:
    parser.add_argument("--file", metavar="PATH", help="keep this three-line file current instead of printing")
    parser.add_argument("--station", metavar="NAME", help="use this station's pass TLEs, as the worker names it")
    parser.add_argument(
        "--norad-id", action="extend", type=flags.norad_ids, metavar="N,N", help="only these satellites"
    )
    parser.add_argument(
        "--format",
        choices=("3le", "2le", "jsonl"),
        default="3le",
        help="default: 3le; jsonl gives whole messages, rejects too",
    )
    parser.add_argument("--count", type=flags.count(1), metavar="N", help="exit after this many messages")
    flags.add_config(parser)
    flags.add_listening(parser)


def track(parser: Parser) -> None:
    parser.add_argument("--norad-id", type=flags.norad_id, required=True, metavar="N", help="the satellite to follow")
    parser.add_argument("--station", metavar="NAME", help="a [[station]] of the configuration; needless if it has one")
    parser.add_argument(
        "--rotator", default="127.0.0.1:4533", metavar="HOST:PORT", help="rotctld (default: %(default)s)"
    )
    parser.add_argument("--tle-file", metavar="FILE", help="take the TLE from this file instead of a worker")
    parser.add_argument(
        "--max-age-hours",
        type=flags.positive,
        default=72.0,
        metavar="H",
        help="refuse a TLE older than this at the pass (default: 72)",
    )
    parser.add_argument(
        "--lead",
        type=flags.positive,
        default=120.0,
        metavar="SECONDS",
        help="move into position this early (default: 120)",
    )
    parser.add_argument(
        "--interval", type=flags.positive, default=1.0, metavar="SECONDS", help="between commands (default: 1)"
    )
    parser.add_argument(
        "--azimuth-deg-s",
        type=flags.positive,
        default=6.0,
        metavar="RATE",
        help="the rotator's speed; faster passes go over the zenith (default: 6)",
    )
    parser.add_argument("--start", metavar="T", help="rehearse: set the clock to this UTC time")
    parser.add_argument(
        "--speed", type=flags.positive, default=1.0, metavar="X", help="rehearse: run the clock this much faster"
    )
    parser.add_argument("--once", action="store_true", help="exit after one pass, or at a TLE that is too old")
    flags.add_tables(parser)
    flags.add_listening(parser)
