"""Every command and its flags. It imports nothing heavy, so that `--help` answers at once."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from tlecast.cli import flags
from tlecast.cli.flags import PUBLISH, Parser

_METHODS = ("newton", "lee", "der-danchick", "walter")
_MODELS = ("sgp4", "sgp8", "sgp")
_STATE_FILE = "CSV, JSON, JSON Lines, CCSDS OPM or OEM, or a recording; may be gzipped; - is standard input"
_TLE_FILE = "two- or three-line element sets; - is standard input"


class _Parser(Parser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Take `-1.5,0,0` and `-1e-3` as values, where argparse would see flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def _get_formatter(self) -> argparse.HelpFormatter:
        return argparse.HelpFormatter(self.prog, max_help_position=30, width=100)


def _demo(parser: Parser) -> None:
    parser.add_argument("--live", action="store_true", help="keep a simulated fleet running, with the status page")
    parser.add_argument(
        "--http", default="127.0.0.1:8080", metavar="HOST:PORT", help="for --live (default: %(default)s)"
    )


def _serve(parser: Parser) -> None:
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


def _convert(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help=_STATE_FILE)
    flags.add_format(parser)
    parser.add_argument(
        "--method", choices=_METHODS, default="newton", help="default: newton; the others are the papers' own"
    )
    parser.add_argument("--model", choices=_MODELS, default="sgp4", help="default: sgp4, which trackers use")
    flags.add_drag_and_epoch(parser)
    flags.add_reading(parser)


def _fit(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help=_STATE_FILE)
    flags.add_format(parser)
    parser.add_argument(
        "--method", choices=("least-squares", "lee-park", "lee-park-equal-latitude"), default="least-squares",
        help="default: least-squares; Lee and Park take B* from the first and last state",
    )  # fmt: skip
    parser.add_argument("--start", metavar="T", help="leave out states before this UTC time")
    parser.add_argument("--stop", metavar="T", help="leave out states after this UTC time")
    flags.add_drag_and_epoch(parser)
    flags.add_reading(parser)


def _tle_input(parser: Parser) -> None:
    parser.add_argument("file", metavar="TLE_FILE", help=_TLE_FILE)
    parser.add_argument("--norad-id", type=flags.norad_id, metavar="N", help="take only this satellite from the file")


def _propagate(parser: Parser) -> None:
    _tle_input(parser)
    parser.add_argument(
        "--minutes", type=flags.numbers, default=[0.0], metavar="M,M", help="from each TLE's epoch (default: 0)"
    )
    parser.add_argument("--model", choices=_MODELS, help="default: sgp4")


def _maneuver(parser: Parser) -> None:
    _tle_input(parser)
    parser.add_argument(
        "--delta-v-m-s", type=flags.numbers, required=True, metavar="A,B,C", help="the burn, in metres a second"
    )
    parser.add_argument(
        "--axes",
        choices=("rtn", "teme"),
        default="rtn",
        type=str.lower,
        help="rtn is radial, along-track, cross-track (default)",
    )
    when = parser.add_mutually_exclusive_group()
    when.add_argument("--at", metavar="T", help="the UTC time of the burn (default: the TLE's epoch)")
    when.add_argument("--minutes", type=float, metavar="M", help="the same, from the TLE's epoch")
    parser.add_argument("--method", choices=_METHODS, default="newton", help="default: newton")
    parser.add_argument("--model", choices=_MODELS, help="default: sgp4")
    flags.add_format(parser)


def _publish(parser: Parser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help=_STATE_FILE)
    source.add_argument("--watch", metavar="DIR", help="send each file in this folder, now and as it arrives")
    parser.add_argument(
        "--settle",
        type=flags.positive,
        default=1.0,
        metavar="SECONDS",
        help="how long a watched file must rest (default: 1)",
    )
    flags.add_sending(parser)


def _subscribe(parser: Parser) -> None:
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


def _record(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="the recording to write; it must not exist")
    flags.add_feeds(parser)
    parser.add_argument("--count", type=flags.count(1), metavar="N", help="exit after this many messages")
    flags.add_config(parser)
    flags.add_keys(parser, binds=False, connects_to="feed")


def _replay(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help=_STATE_FILE)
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


def _look(parser: Parser) -> None:
    _tle_input(parser)
    parser.add_argument("--station", metavar="NAME", help="a [[station]] of the configuration; needless if it has one")
    parser.add_argument("--start", metavar="T", help="UTC (default: now)")
    parser.add_argument("--stop", metavar="T", help="UTC (default: 10 minutes later, or a day with --passes)")
    parser.add_argument("--step", type=flags.positive, default=10.0, metavar="SECONDS", help="default: 10")
    parser.add_argument(
        "--frequency-hz", type=flags.positive, metavar="HZ", help="add the Doppler shift of this downlink"
    )
    parser.add_argument("--passes", action="store_true", help="list the passes above the station's mask instead")
    flags.add_tables(parser)


def _track(parser: Parser) -> None:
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


def _keygen(parser: Parser) -> None:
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


def _reset(parser: Parser) -> None:
    parser.add_argument(
        "norad_id",
        type=flags.norad_id,
        metavar="NORAD_ID",
        help="the satellite whose next state must count, whatever its epoch",
    )
    parser.add_argument("--data-dir", metavar="DIR", help="the worker's (default: tlecast-data)")
    flags.add_config(parser)


COMMANDS: dict[str, tuple[str, Callable[[Parser], None], str]] = {
    "demo": ("service", _demo, "Run a feed, a worker and an antenna client on this machine"),
    "serve": ("service", _serve, "Run the worker: states in, TLEs out"),
    "convert": ("files", _convert, "Give one TLE for each state in a file"),
    "fit": ("files", _fit, "Fit one TLE, with B*, to a file's states"),
    "propagate": ("tles", _propagate, "Give TEME states from TLEs, as CSV"),
    "maneuver": ("tles", _maneuver, "Give the TLE after an impulsive burn"),
    "look": ("tles", _look, "Give azimuth, elevation, range and range rate, or list passes"),
    "publish": ("feed", _publish, "Send a file's states to the worker, as mission control"),
    "record": ("feed", _record, "Record a feed"),
    "replay": ("feed", _replay, "Send a recording or a state file again, with its timing"),
    "subscribe": ("antenna", _subscribe, "Print the worker's TLEs, or keep a TLE file current"),
    "track": ("antenna", _track, "Follow a satellite with a rotator, through rotctld"),
    "keygen": ("service", _keygen, "Make CURVE keys"),
    "reset": ("service", _reset, "Make the worker forget one satellite"),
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
