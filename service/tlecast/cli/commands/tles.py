"""`propagate`, `maneuver` and `look`: from a file of TLEs."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from tlecast import api
from tlecast.cli import output_dir
from tlecast.cli.common import Results, config_of, note, station_of, with_progress
from tlecast.errors import InputError
from tlecast.formats.readers.tables.csv_states import COLUMNS
from tlecast.formats.readers.tles.tle_lines import NamedTle, read_tles
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US, iso, now_us, parse_utc, within_tle_years

_CHUNK = 10_000
"""Rows computed at once, so that a long table starts to print early and needs little memory."""
_STALE_DAYS = 14
"""By judgement: after two weeks a low orbit's TLE is commonly tens of kilometres off."""


def tles_of(file: str, norad_id: int | None, results: Results) -> Iterator[NamedTle]:
    found = False
    for one in read_tles(file):
        if isinstance(one, InputError):
            results.refuse(one)
        elif norad_id in (None, one.element_set.number):
            found = True
            yield one
    if not found:
        raise InputError("no_tles", f"{file} has no sound TLE{f' of satellite {norad_id}' if norad_id else ''}")


def tle_at(file: str, norad_id: int | None, epoch_us: int | None, results: Results) -> NamedTle:
    """Of one satellite's TLEs, the newest at `epoch_us`; the earliest if all are later."""
    tles = sorted(tles_of(file, norad_id, results), key=lambda one: one.element_set.epoch_us)
    if len(numbers := {one.element_set.number for one in tles}) > 1:
        raise InputError("bad_field", f"{file} holds {len(numbers)} satellites; choose one with --norad-id")
    earlier = [one for one in tles if epoch_us is None or one.element_set.epoch_us <= epoch_us]
    return earlier[-1] if earlier else tles[0]


def propagate(args: Namespace) -> int:
    results, header = Results(), ",".join(COLUMNS) + "\n"
    for one in with_progress(tles_of(args.file, args.norad_id, results), " TLEs"):
        for minutes, state in _states(one, args.minutes, args.model, results):
            epoch = iso(one.element_set.epoch_us + round(minutes * MINUTE_US))
            print(header + ",".join([str(one.element_set.number), epoch, "UTC", "TEME", *map(repr, state)]))
            header = ""
    return 2 if header else results.status


def _states(
    one: NamedTle, minutes: list[float], model: str | None, results: Results
) -> Iterator[tuple[float, list[float]]]:
    """Each time with its TEME state. A time at which the model fails costs only its own row."""
    try:
        yield from zip(minutes, api.track_of(one.element_set, np.array(minutes), model).T.tolist(), strict=True)
    except InputError as error:
        if error.code != "decayed" or len(minutes) == 1:
            results.refuse(f"satellite {one.element_set.number}: {error}")
        else:
            for minute in minutes:
                yield from _states(one, [minute], model, results)


def maneuver(args: Namespace) -> int:
    results = Results()
    one = tle_at(args.file, args.norad_id, parse_utc(args.at, "--at") if args.at else None, results)
    if args.minutes is not None and not abs(args.minutes) < 1e8:
        raise InputError("bad_field", "--minutes must be a number within a century of the TLE's epoch")
    at = args.at or iso(within_tle_years(one.element_set.epoch_us + round((args.minutes or 0.0) * MINUTE_US)))
    tle = api.after_impulse(one.element_set, args.delta_v_m_s, at, args.axes, one.name, args.method, args.model)
    return output_dir.write(results, [tle], args)


def look(args: Namespace) -> int:
    from tlecast.formats.writers.pointing_table import PointingTable
    from tlecast.pointing.look_angles import look_angles
    from tlecast.pointing.visibility import visibilities

    config, results = config_of(args), Results()
    station = station_of(args, config)
    start_us = parse_utc(args.start, "--start") if args.start else now_us() // SECOND_US * SECOND_US
    stop_us = parse_utc(args.stop, "--stop") if args.stop else start_us + (DAY_US if args.passes else 10 * MINUTE_US)
    if stop_us < start_us:
        raise InputError("bad_field", "--stop is before --start")
    element_set = tle_at(args.file, args.norad_id, start_us, results).element_set
    if (days := max(abs(at_us - element_set.epoch_us) for at_us in (start_us, stop_us)) / DAY_US) > _STALE_DAYS:
        note(f"the TLE's epoch is {days:,.0f} days from these times, so the angles may be far off")
    if not config.iers.covers(stop_us):
        note("these times are outside the IERS table; pass a fresher one with --iers-file")

    def orbit(epochs_us: Ints) -> Floats:
        return api.track_of(element_set, (epochs_us - element_set.epoch_us) / MINUTE_US, None)

    if args.passes:
        found = visibilities(orbit, station, start_us, stop_us, config.iers)
        print("start,stop,peak,max_elevation_deg,start_azimuth_deg,stop_azimuth_deg")
        for seen in found:
            ends_us = np.array([seen.aos_us, seen.los_us])
            rise_deg, set_deg = look_angles(station, ends_us, orbit(ends_us), config.iers).azimuth_deg
            times = iso(seen.aos_us), iso(seen.los_us), iso(seen.peak_us)
            print(*times, f"{seen.max_elevation_deg:.2f},{rise_deg:.2f},{set_deg:.2f}", sep=",")
        return results.status

    step_us = max(round(args.step * SECOND_US), 1)
    named = [one for one in config.satellite if element_set.number in (one.alias, one.norad_id)]
    # An alias is what a TLE prints, so it goes before another satellite's own number.
    satellite = min(named, key=lambda one: one.alias != element_set.number, default=None)
    table = PointingTable([station], [satellite] if satellite else [], args.frequency_hz, of_passes=False)
    header = table.header
    for first_us in range(start_us, stop_us + 1, _CHUNK * step_us):
        epochs_us = np.array(range(first_us, min(first_us + _CHUNK * step_us, stop_us + 1), step_us))
        print(header, table.lines(station, satellite, epochs_us, orbit(epochs_us), config.iers), sep="", end="")
        header = ""
    return results.status
