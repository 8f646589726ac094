"""`--output-dir`: a file for each TLE or OMM, in place of standard output."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING

from tlecast.errors import InputError

# The parser imports this module for every command, so the rest waits until it is needed.
if TYPE_CHECKING:
    from tlecast.cli.common import Results
    from tlecast.messages import Outgoing


def add_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--output-dir", metavar="DIR", help="write a file for each TLE or OMM there, and print the files' paths"
    )


def write(results: "Results", answers: "Iterable[Outgoing]", args: Namespace) -> int:
    """Write the answers in `args.format`, to `args.output_dir` or else to standard output. Gives the exit status."""
    if args.output_dir is None:
        return results.write(answers, args.format)
    from pathlib import Path

    from tlecast.formats.writers.tle_text import SUFFIXES, write_each

    if args.format not in SUFFIXES:
        raise InputError("bad_field", f"--output-dir needs one of the formats {', '.join(SUFFIXES)}")
    tles = results._tles(answers, needs_lines=args.format.endswith("le"))
    for path in write_each(tles, args.format, Path(args.output_dir)):
        print(path)
    return results.status
