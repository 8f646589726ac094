"""Parses the call, imports only what that command needs, and turns errors into exit statuses."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from tlecast.cli.parser import make_parser
from tlecast.errors import InputError


def main(arguments: Sequence[str]) -> int:
    """0 if all went well, 1 if some input was rejected, 2 if the call or the whole file was unusable."""
    args = make_parser().parse_args(arguments)
    try:
        status: int = getattr(import_module(f"tlecast.cli.commands.{args.module}"), args.command)(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Python would complain when it flushes again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except KeyboardInterrupt:
        return 130
    print(f"tlecast {args.command}: {cause}", file=sys.stderr)
    return 2


def run() -> None:
    # The matrices are tiny: threads would only cost time, and could change the last digits.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8", errors="replace")
    sys.exit(main(sys.argv[1:]))
