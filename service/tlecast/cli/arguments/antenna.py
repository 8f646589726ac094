"""The flags of `subscribe` and `track`."""

import argparse

from tlecast.cli import flags
from tlecast.cli.flags import Parser


def subscribe(parser: Parser) -> None:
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


def _limits(text: str) -> tuple[float, float]:
    match flags.numbers(text):
        case [low, high] if -1080.0 <= low <= high <= 1080.0:
            return low, high
    raise argparse.ArgumentTypeError(f"{text!r} is not the lowest and the highest angle, like 0,360")


def _bearing(text: str) -> float:
    match flags.numbers(text):
        case [azimuth] if -360.0 <= azimuth <= 360.0:
            return azimuth % 360.0
    raise argparse.ArgumentTypeError(f"{text!r} is not an azimuth from 0 to 360")


def _parking_place(text: str) -> tuple[float, float] | str:
    if text == "own":
        return text
    match flags.numbers(text):
        case [azimuth, elevation] if -360.0 <= azimuth <= 720.0 and -90.0 <= elevation <= 180.0:
            return azimuth, elevation
    raise argparse.ArgumentTypeError(f"{text!r} is not an azimuth and an elevation, like 180,90")


def _dead_band(text: str) -> float:
    match flags.numbers(text):
        case [angle] if 0.0 <= angle <= 45.0:
            return angle
    raise argparse.ArgumentTypeError(f"{text!r} is not an angle from 0 to 45")


def _downlink(text: str) -> tuple[int | None, float]:
    number, _, frequency = text.rpartition("=")
    return flags.norad_id(number) if number else None, flags.positive(frequency)


def _add_mount(parser: Parser) -> None:
    group = parser.add_argument_group(
        "the rotator", "On an X/Y or equatorial mount, the azimuth is the first axis and the elevation the second."
    )
    group.add_argument(
        "--azimuth-limits", type=_limits, metavar="MIN,MAX", help="narrow the range that rotctld reports"
    )
    group.add_argument("--elevation-limits", type=_limits, metavar="MIN,MAX", help="the same; 0,90 forbids flipping")
    group.add_argument(
        "--end-stop",
        type=_bearing,
        metavar="AZ",
        help="the azimuth that it cannot turn through, if rotctld does not know",
    )
    group.add_argument(
        "--park",
        nargs="?",
        const="own",
        type=_parking_place,
        metavar="AZ,EL",
        help="rest here between passes; alone, at the controller's own place",
    )
    group.add_argument(
        "--dead-band-deg",
        type=_dead_band,
        default=0.0,
        metavar="DEG",
        help="move an axis only once it is this far out (default: 0)",
    )
    group.add_argument(
        "--tolerance-deg",
        type=flags.positive,
        metavar="DEG",
        help="warn of a larger lag (default: half the station's beam width, or 5)",
    )


def _add_station_equipment(parser: Parser) -> None:
    group = parser.add_argument_group("the rest of the station")
    group.add_argument("--radio", metavar="HOST:PORT", help="rigctld, to keep on the Doppler-shifted downlink")
    group.add_argument(
        "--uplink-radio", metavar="HOST:PORT", help="rigctld, to keep on the corrected uplink_hz; it is never keyed"
    )
    group.add_argument(
        "--frequency-hz",
        action="append",
        type=_downlink,
        metavar="[N=]HZ",
        help="the downlink of satellite N, or of all, instead of downlink_hz; repeatable",
    )
    group.add_argument("--on-aos", metavar="COMMAND", help="run as a pass starts, with TLECAST_PASS_* variables")
    group.add_argument("--on-los", metavar="COMMAND", help="run as it ends")


def track(parser: Parser) -> None:
    parser.add_argument(
        "--norad-id", action="extend", type=flags.norad_ids, metavar="N,N", help="the satellites to follow"
    )
    parser.add_argument("--group", action="append", metavar="NAME", help="follow this configured group; repeatable")
    parser.add_argument("--sun", action="store_true", help="follow the Sun instead, to align the mast; mind the feed")
    parser.add_argument("--station", metavar="NAME", help="a [[station]] of the configuration; needless if it has one")
    parser.add_argument(
        "--rotator", default="127.0.0.1:4533", metavar="HOST:PORT", help="rotctld (default: %(default)s)"
    )
    parser.add_argument("--tle-file", metavar="FILE", help="take the TLE from this file instead of a worker")
    parser.add_argument(
        "--max-age-hours",
        type=flags.positive,
        metavar="H",
        help="refuse a TLE older than this at the pass (default: 72, unless the worker says it is valid)",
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
        help="the rotator's speed, for the zenith and for changing satellites (default: 6)",
    )
    parser.add_argument("--start", metavar="T", help="rehearse: set the clock to this UTC time")
    parser.add_argument(
        "--speed", type=flags.positive, default=1.0, metavar="X", help="rehearse: run the clock this much faster"
    )
    parser.add_argument("--once", action="store_true", help="exit after one pass, or at a TLE that is too old")
    _add_mount(parser)
    _add_station_equipment(parser)
    flags.add_tables(parser)
    flags.add_listening(parser)
