"""The flags of `demo`, `serve`, `keygen`, `reset` and `backup`."""

from tlecast.cli import flags
from tlecast.cli.flags import PUBLISH, Parser


def demo(parser: Parser) -> None:
    parser.add_argument("--live", action="store_true", help="keep a simulated fleet running, with the status page")
    parser.add_argument(
        "--http", default="127.0.0.1:8080", metavar="HOST:PORT", help="for --live (default: %(default)s)"
    )


def serve(parser: Parser) -> None:
    flags.add_feeds(parser)
    parser.add_argument("--publish", metavar="EP", help=f"the endpoint to bind for TLEs (default: {PUBLISH})")
    parser.add_argument(
        "--http", metavar="HOST:PORT", help="for the status page and the TLE URL, or off (default: 127.0.0.1:8080)"
    )
    parser.add_argument("--data-dir", metavar="DIR", help="where the store lives (default: tlecast-data)")
    parser.add_argument(
        "--only", action="extend", type=flags.norad_ids, metavar="N,N", help="take only these satellites"
    )
    parser.add_argument(
        "--refiners",
        type=flags.count(0),
        metavar="N",
        help="processes for forecasts and passes; 0 gives point TLEs only (default: 2)",
    )
    parser.add_argument(
        "--log-level",
        choices=("debug", "info", "warning", "error"),
        type=str.lower,
        help="debug adds each Newton iteration",
    )
    parser.add_argument(
        "--log-format", choices=("auto", "json", "text"), help="auto is text on a terminal, else JSON lines"
    )
    flags.add_tables(parser)
    flags.add_keys(parser, binds=True, connects_to="feed")


def keygen(parser: Parser) -> None:
    parser.add_argument(
        "--keep", action="store_true", help="leave a pair that exists as it is, where that would be an error"
    )
    parser.add_argument(
        "names",
        nargs="*",
        default=["tlecast"],
        metavar="NAME",
        help="writes NAME.key, to hand out, and NAME.key_secret, to keep",
    )


def reset(parser: Parser) -> None:
    parser.add_argument(
        "norad_id",
        type=flags.norad_id,
        metavar="NORAD_ID",
        help="the satellite whose next state must count, whatever its epoch",
    )
    parser.add_argument("--data-dir", metavar="DIR", help="the worker's (default: tlecast-data)")
    flags.add_config(parser)


def backup(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="the copy to write; it must not exist")
    parser.add_argument("--data-dir", metavar="DIR", help="the worker's (default: tlecast-data)")
    flags.add_config(parser)
