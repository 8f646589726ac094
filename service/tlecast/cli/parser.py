"""The list of commands. It imports nothing heavy, so that `--help` answers at once."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from tlecast.cli.arguments import antenna, feed, files, health, predict, serve, tles
from tlecast.cli.flags import Parser


class _Parser(Parser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Take `-1.5,0,0` and `-1e-3` as values, where argparse would see flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def _get_formatter(self) -> argparse.HelpFormatter:
        return argparse.HelpFormatter(self.prog, max_help_position=30, width=100)


COMMANDS: dict[str, tuple[str, Callable[[Parser], None], str]] = {
    "demo": ("serve", serve.demo, "Run a feed, a worker and an antenna client on this machine"),
    "serve": ("serve", serve.serve, "Run the worker: states in, TLEs out"),
    "predict": ("predict", predict.predict, "Give the best TLEs, an ephemeris or a pointing table for the hours ahead"),
    "convert": ("files", files.convert, "Give one TLE for each state in a file"),
    "fit": ("files", files.fit, "Fit one TLE, with B*, to a file's states"),
    "propagate": ("tles", tles.propagate, "Give TEME states from TLEs, as CSV"),
    "maneuver": ("tles", tles.maneuver, "Give the TLE after an impulsive burn"),
    "look": ("tles", tles.look, "Give azimuth, elevation, range and range rate, or list passes"),
    "publish": ("feed", feed.publish, "Send a file's states to the worker, as mission control"),
    "record": ("feed", feed.record, "Record a feed"),
    "replay": ("feed", feed.replay, "Send a recording or a state file again, with its timing"),
    "subscribe": ("subscribe", antenna.subscribe, "Print the worker's TLEs, or keep a TLE file current"),
    "track": ("track", antenna.track, "Follow a satellite with a rotator, through rotctld"),
    "check": ("check", health.check, "Say what is wrong with a configuration, or about to expire"),
    "status": ("status", health.status, "Print a running worker's verdict, with an exit status for monitoring"),
    "keygen": ("serve", serve.keygen, "Make CURVE keys"),
    "reset": ("serve", serve.reset, "Make the worker forget one satellite"),
    "backup": ("serve", serve.backup, "Copy the worker's store safely, even while it runs"),
}


class _Version(argparse.Action):
    def __call__(self, parser: Parser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"tlecast {version('tlecast')}")
        parser.exit()


def make_parser() -> Parser:
    parser = _Parser(
        prog="tlecast",
        description="Turns osculating states into TLEs for antenna pointing. Start with `tlecast demo`.",
        epilog="Exit status: 0; 1 if some input was rejected; 2 if the call or the whole file was unusable.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, add_flags, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary}.")
        command.set_defaults(module=module)
        add_flags(command)
    return parser
