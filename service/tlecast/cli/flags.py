"""The kinds of value, and the flags, that several commands share."""

import argparse
import math
from collections.abc import Callable

Parser = argparse.ArgumentParser
_FORMATS = ("3le", "2le", "jsonl", "omm-json", "omm-json-pretty", "omm-csv", "omm-kvn", "omm-xml")
_EPOCH_FORMATS = ("unix", "gps", "j2000", "mjd", "jd")
METHODS = ("newton", "lee", "der-danchick", "walter")
STATE_FILE = (
    "CSV, JSON, CCSDS, SP3, CPF, Earth Explorer, STK, GMAT, Modified ITC, Horizons, a GNSS receiver's log, "
    "a launcher's report or a recording; may be gzipped; - is standard input"
)
TLE_FILE = "element sets in two or three lines, or as OMM; - is standard input"
FEED, PUBLISH = "tcp://127.0.0.1:5555", "tcp://127.0.0.1:5556"


def numbers(text: str) -> list[float]:
    try:
        if all(map(math.isfinite, values := [float(part) for part in text.split(",")])):
            return values
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not numbers separated by commas, like 0,360")


def positive(text: str) -> float:
    try:
        if 0.0 < (value := float(text)) < 1e15:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above zero")


def speed(text: str) -> float:
    return math.inf if text.lower() in ("max", "0", "inf") else positive(text)


def count(lowest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 16 and int(text) >= lowest):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {lowest}")
        return int(text)

    return parse


def norad_id(text: str) -> int:
    if not (text.isdecimal() and 0 < len(text.lstrip("0")) <= 9):
        raise argparse.ArgumentTypeError(f"{text!r} is not a catalogue number from 1 to 999999999")
    return int(text)


def norad_ids(text: str) -> list[int]:
    return [norad_id(part.strip()) for part in text.split(",")]


def add_config(parser: Parser) -> None:
    parser.add_argument("--config", metavar="FILE", help="TOML with stations, satellites and settings")


def add_tables(parser: Parser) -> None:
    add_config(parser)
    parser.add_argument("--iers-file", metavar="FILE", help="a fresher finals2000A.all than the built-in one")


def add_paths(parser: Parser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help=f"files, or folders of them: {STATE_FILE}")


def add_reading(parser: Parser) -> None:
    group = parser.add_argument_group("what the file lacks")
    group.add_argument("--norad-id", type=norad_id, metavar="N", help="the catalogue number; most formats have none")
    group.add_argument("--object", metavar="NAME", help="the one to read, by name, designator or number")
    group.add_argument("--frame", help="TEME, GCRF, EME2000, TOD, MOD, ITRF, PEF, or another name for one")
    group.add_argument("--time-scale", metavar="SCALE", help="UTC, TAI, GPS, TT, TDB or UT1")
    group.add_argument(
        "--columns",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="NAMES",
        help="a table's columns in order, like epoch,x_m,y_m,z_m; - skips one",
    )
    group.add_argument(
        "--epoch-format", choices=_EPOCH_FORMATS, type=str.lower, help="what an epoch that is a bare number counts"
    )
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="for dates like 01/02/2024")
    group.add_argument("--encoding", help="a code page such as cp949, if names come out garbled")
    add_tables(parser)


def add_format(parser: Parser) -> None:
    parser.add_argument(
        "--format",
        choices=_FORMATS,
        default="3le",
        type=str.lower,
        help="default: 3le; jsonl tells how good each TLE is",
    )


def add_drag_and_epoch(parser: Parser) -> None:
    parser.add_argument("--tle-epoch", metavar="T", help="give the elements at this UTC time")
    drag = parser.add_mutually_exclusive_group()
    drag.add_argument("--bstar", type=float, metavar="B", help="B* for states that have none; a fit starts from it")
    drag.add_argument("--ballistic", type=positive, metavar="M2_KG", help="the same from Cd A / m")
    drag.add_argument("--half-ballistic", type=positive, metavar="M2_KG", help="the same from Cd A / 2m")


def add_keys(parser: Parser, binds: bool, connects_to: str | None) -> None:
    group = parser.add_argument_group("CURVE keys, from `tlecast keygen`")
    group.add_argument("--key", metavar="FILE", help="this side's own .key_secret file")
    if binds:
        group.add_argument(
            "--allow",
            action="append",
            metavar="PATH",
            help="a .key file that may connect, or a folder of them; repeatable",
        )
    if connects_to:
        group.add_argument(
            f"--{connects_to}-key",
            action="append",
            metavar="FILE",
            help=f"the {connects_to}'s .key file; one, or one for each --{connects_to}",
        )
    group.add_argument(
        "--insecure", action="store_true", default=None, help="permit an endpoint beyond loopback without keys"
    )


def add_sending(parser: Parser) -> None:
    parser.add_argument("--feed", action="append", metavar="EP", help=f"the endpoint to bind (default: {FEED})")
    parser.add_argument(
        "--workers",
        type=count(0),
        default=1,
        metavar="N",
        help="wait for this many workers or recorders first (default: 1)",
    )
    parser.add_argument("--timeout", type=positive, metavar="SECONDS", help="give up waiting for them (default: never)")
    parser.add_argument("--stay", action="store_true", help="keep running afterwards, to serve a worker that restarts")
    parser.add_argument(
        "--every",
        type=positive,
        metavar="SECONDS",
        help="send an ephemeris as single states this far apart, not as one table",
    )
    add_reading(parser)
    add_keys(parser, binds=True, connects_to=None)


def add_listening(parser: Parser) -> None:
    parser.add_argument(
        "--worker",
        "--publish",
        action="append",
        metavar="EP",
        help=f"the worker's endpoint; repeat for a standby (default: {PUBLISH})",
    )
    add_keys(parser, binds=False, connects_to="worker")


def add_feeds(parser: Parser) -> None:
    parser.add_argument(
        "--feed", action="append", metavar="EP", help=f"a feed to connect to; repeatable (default: {FEED})"
    )
