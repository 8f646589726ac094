"""The flags of `check` and `status`."""

from tlecast.cli import flags
from tlecast.cli.flags import Parser


def check(parser: Parser) -> None:
    flags.add_config(parser)


def status(parser: Parser) -> None:
    flags.add_config(parser)
