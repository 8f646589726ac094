"""The flags of `predict`."""

from tlecast.cli import flags
from tlecast.cli.flags import Parser


def predict(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help=flags.STATE_FILE)
    flags.add_reading(parser)
