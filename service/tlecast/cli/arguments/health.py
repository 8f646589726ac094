"""The flags of `check` and `status`."""

from tlecast.cli import flags
from tlecast.cli.arguments import serve
from tlecast.cli.flags import Parser


def check(parser: Parser) -> None:
    parser.epilog = "It takes the flags of `serve`. Exit status: 0; 1 if there are warnings; 2 if there are errors."
    serve.serve(parser)


def status(parser: Parser) -> None:
    parser.epilog = "Exit status: 0 if all is well; 1 for a warning; 2 if critical, or if a worker does not answer."
    parser.add_argument(
        "--timeout",
        type=flags.positive,
        metavar="SECONDS",
        help="how long to wait for a heartbeat (default: 5 more than status_interval_s)",
    )
    parser.add_argument("--passes", action="store_true", help="also list the coming passes, with their bounds")
    parser.add_argument("--json", action="store_true", help="print each worker's whole `status` message as a line")
    flags.add_config(parser)
    flags.add_listening(parser)
