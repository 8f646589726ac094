"""The flags of `publish`, `record` and `replay`."""

from tlecast.cli import flags
from tlecast.cli.flags import Parser


def _add_confirming(parser: Parser) -> None:
    group = parser.add_argument_group("the worker's answers")
    group.add_argument(
        "--worker", metavar="EP", help="its output, to hear what it rejects (default: the configuration's `publish`)"
    )
    group.add_argument("--worker-key", action="append", metavar="FILE", help="its .key file")


def publish(parser: Parser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help=flags.STATE_FILE)
    source.add_argument("--watch", metavar="DIR", help="send each file in this folder once, now or as it arrives")
    parser.add_argument(
        "--settle",
        type=flags.positive,
        default=1.0,
        metavar="SECONDS",
        help="how long a watched file must rest (default: 1)",
    )
    flags.add_sending(parser)
    _add_confirming(parser)


def record(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="the recording to write; it must not exist")
    flags.add_feeds(parser)
    parser.add_argument("--count", type=flags.count(1), metavar="N", help="exit after this many messages")
    flags.add_config(parser)
    flags.add_keys(parser, binds=False, connects_to="feed")


def replay(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help=flags.STATE_FILE)
    parser.add_argument(
        "--speed", type=flags.speed, default=1.0, metavar="X", help="times real time, or max (default: 1)"
    )
    parser.add_argument(
        "--shift-to-now", action="store_true", help="move the epochs to the present, keeping the ground track"
    )
    parser.add_argument("--offline", action="store_true", help="no sockets: print what a fresh worker would publish")
    parser.add_argument(
        "--compare", metavar="JSONL", help="with --offline, print what changed since this earlier output"
    )
    flags.add_sending(parser)
    _add_confirming(parser)
