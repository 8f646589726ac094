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


_Command = tuple[str, Callable[[Parser], None], str]
"""The module that runs it, what adds its flags, and its summary."""
_GROUPS: dict[str, dict[str, _Command]] = {
    "every day at a station": {
        "serve": ("serve", serve.serve, "Run the worker: states in, TLEs out"),
        "publish": ("feed", feed.publish, "Send a file's states to the worker, or watch a folder"),
        "subscribe": ("subscribe", antenna.subscribe, "Print the worker's TLEs, or keep a TLE file current"),
        "track": ("track", antenna.track, "Follow a satellite with a rotator, through rotctld"),
        "status": ("status", health.status, "Say whether all is well with a worker, and list the coming passes"),
        "check": ("check", health.check, "Say what is wrong with a configuration, or about to expire"),
        "predict": ("predict", predict.predict, "Give the best TLEs, an ephemeris or a pointing table from files"),
    },
    "looking after the worker": {
        "keygen": ("serve", serve.keygen, "Make CURVE keys"),
        "backup": ("serve", serve.backup, "Copy the worker's store safely, even while it runs"),
        "reset": ("serve", serve.reset, "Make the worker forget one satellite"),
    },
    "trying and rehearsing": {
        "demo": ("serve", serve.demo, "Run a feed, a worker and an antenna client on this machine"),
        "record": ("feed", feed.record, "Record a feed"),
        "replay": ("feed", feed.replay, "Send a recording or a state file again, with its timing"),
    },
    "working on states and TLEs": {
        "convert": ("files", files.convert, "Give one TLE for each state in a file"),
        "fit": ("files", files.fit, "Fit one TLE, with B*, to the states in files"),
        "propagate": ("tles", tles.propagate, "Give TEME states from TLEs, as CSV"),
        "maneuver": ("tles", tles.maneuver, "Give the TLE after an impulsive burn"),
        "look": ("tles", tles.look, "Give azimuth, elevation, range and range rate, or list passes"),
    },
}
COMMANDS = {name: command for group in _GROUPS.values() for name, command in group.items()}


class _MainParser(_Parser):
    def format_help(self) -> str:
        """With the commands in groups, which argparse does not offer."""
        formatter = self._get_formatter()
        formatter.add_usage(None, self._actions, [])
        formatter.add_text(self.description)
        sections = {
            title: [argparse.Action([], name, help=summary) for name, (_, _, summary) in group.items()]
            for title, group in _GROUPS.items()
        }
        for title, actions in (sections | {"options": [one for one in self._actions if one.option_strings]}).items():
            formatter.start_section(title)
            formatter.add_arguments(actions)
            formatter.end_section()
        formatter.add_text(self.epilog)
        return formatter.format_help()


class _Version(argparse.Action):
    def __call__(self, parser: Parser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"tlecast {version('tlecast')}")
        parser.exit()


def make_parser() -> Parser:
    parser = _MainParser(
        prog="tlecast",
        description="Turns osculating states into TLEs for antenna pointing. Start with `tlecast demo`.",
        epilog="`tlecast COMMAND --help` lists a command's flags. "
        "Exit status: 0; 1 if some input was rejected; 2 if the call or the whole file was unusable.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_Parser)
    for name, (module, add_flags, summary) in COMMANDS.items():
        command = commands.add_parser(name, description=f"{summary}.")
        command.set_defaults(module=module)
        add_flags(command)
    return parser
