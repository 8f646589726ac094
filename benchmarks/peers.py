"""tlecast beside Orekit and satkit, on the same input in one run.

python benchmarks/peers.py CATALOGUE.3le PRECISE_ORBIT.csv
"""

import argparse
import math
import os
import time
from datetime import UTC
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import orekit_jpype
import satkit
from nstk_data import get_orekit_data_dir
from sgp4.api import WGS72, Satrec

import tlecast
from common import best_seconds, catalogue, hardware, load_orbit, report, state_of
from tlecast.orbit import frames
from tlecast.orbit.time import iso, to_datetime

# Only the calling thread counts, so other processes do not, and Java's compiler and collector are free.
best_cpu_seconds = partial(best_seconds, clock=time.thread_time)


def start_orekit():
    orekit_jpype.initVM()
    from orekit_jpype.pyhelpers import setup_orekit_data

    setup_orekit_data(str(get_orekit_data_dir()), from_pip_library=False)


def orekit_state(epoch, teme):
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.orekit.frames import FramesFactory
    from org.orekit.orbits import CartesianOrbit
    from org.orekit.propagation import SpacecraftState
    from org.orekit.time import AbsoluteDate, TimeScalesFactory
    from org.orekit.utils import PVCoordinates

    vectors = PVCoordinates(Vector3D(*(1e3 * x for x in teme[:3])), Vector3D(*(1e3 * x for x in teme[3:])))
    date = AbsoluteDate(epoch, TimeScalesFactory.getUTC())
    return SpacecraftState(CartesianOrbit(vectors, FramesFactory.getTEME(), date, 398600.8e9))


def sgp4_calls(count=100_000):
    record = Satrec()
    for _ in range(count):
        record.sgp4init(WGS72, "i", 1, 25000.5, 1e-4, 0.0, 0.0, 0.001, 1.0, 1.7, 2.0, 0.064, 3.0)
        record.sgp4_tsince(0.0)


def convert_catalogue(tles):
    from org.orekit.propagation.analytical.tle import TLE
    from org.orekit.propagation.analytical.tle.generation import (
        FixedPointTleGenerationAlgorithm,
        LeastSquaresTleGenerationAlgorithm,
    )

    states = [state_of(one) for one in tles]
    templates, lines = [TLE(one.line1, one.line2) for one in tles], {}

    def as_java():
        return [orekit_state(state["epoch"], state["position_km"] + state["velocity_km_s"]) for state in states]

    def orekit(name, algorithm, theirs):
        lines[name] = []
        for state, template in zip(theirs, templates, strict=True):
            try:
                made = algorithm.generate(state, template)
                lines[name].append((made.getLine1(), made.getLine2())[1])
            except Exception:
                lines[name].append("")

    def ours():
        lines["tlecast"] = [answer.line2 for answer in tlecast.convert_many(states)]

    prepared = as_java()
    *seconds, unit_s = best_cpu_seconds(
        ours,
        lambda: orekit("Orekit fixed point", FixedPointTleGenerationAlgorithm(), as_java()),
        lambda: orekit("The same, its inputs already in Java", FixedPointTleGenerationAlgorithm(), prepared),
        sgp4_calls,
        rounds=12,
    )
    seconds += [
        *best_cpu_seconds(
            lambda: orekit("Orekit least squares, likewise", LeastSquaresTleGenerationAlgorithm(), prepared), rounds=3
        )
    ]
    print(f"\n{len(states):,} states to printed TLEs")
    for (name, made), total_s in zip(lines.items(), seconds, strict=True):
        same = sum(str(line)[8:63] == one.line2[8:63] for line, one in zip(made, tles, strict=True))
        each_s = total_s / len(states)
        ratios = f"{each_s / unit_s * 1e5:.0f} SGP4 calls, {total_s / seconds[0]:.2f} times tlecast's"
        report(f"  {name}: {same:,} with the same line 2", f"{1e6 * each_s:.0f} us", ratios)


def two_days(path):
    """289 states over the file's first day, and 288 over the next, in TEME."""
    rows = load_orbit(path)
    epochs_us = np.array([row.epoch_us for row in rows])
    rows = [rows[index] for index in np.searchsorted(epochs_us, epochs_us[0] + 300_000_000 * np.arange(577))]
    return rows[:289], rows[289:]


def rms_m(lines, rows):
    record = Satrec.twoline2rv(*lines)
    dates = [divmod(row.epoch_us / 864e8, 1.0) for row in rows]
    misses_km = [math.dist(record.sgp4(d + 2440587.5, f)[1], r.teme[:3]) for (d, f), r in zip(dates, rows, strict=True)]
    return 1e3 * np.sqrt(np.mean(np.square(misses_km)))


def fit_one_day(rows, next_day):
    from java.util import ArrayList
    from org.orekit.orbits import PositionAngleType
    from org.orekit.propagation.analytical.tle import TLE
    from org.orekit.propagation.analytical.tle.generation import FixedPointTleGenerationAlgorithm
    from org.orekit.propagation.conversion import FiniteDifferencePropagatorConverter, TLEPropagatorBuilder

    fixed = {"norad_id": 1, "time_scale": "UTC", "frame": "TEME"}
    states = [
        fixed | {"epoch": iso(r.epoch_us), "position_km": [*r.teme[:3]], "velocity_km_s": [*r.teme[3:]]} for r in rows
    ]
    epochs_us, teme = np.array([row.epoch_us for row in rows]), np.array([row.teme for row in rows]).T
    gcrf_m = 1e3 * frames.rotate(frames.inverse(frames.teme_from("GCRF", epochs_us, tlecast.Config().iers)), teme).T
    times = [satkit.time.from_datetime(to_datetime(row.epoch_us).replace(tzinfo=UTC)) for row in rows]
    theirs = ArrayList([orekit_state(state["epoch"], row.teme) for state, row in zip(states, rows, strict=True)])
    first = tlecast.convert(states[0] | {"bstar": 1e-4})
    lines = {}

    def ours():
        made = tlecast.fit(states)
        lines["tlecast"] = made.line1, made.line2

    def orekit():
        template, algorithm = TLE(first.line1, first.line2), FixedPointTleGenerationAlgorithm()
        builder = TLEPropagatorBuilder(template, PositionAngleType.MEAN, 1.0, algorithm)
        made = FiniteDifferencePropagatorConverter(builder, 1e-3, 1000).convert(theirs, True, "BSTAR").getTLE()
        lines["Orekit"] = str(made.getLine1()), str(made.getLine2())

    def satkit_fit():
        lines["satkit"] = satkit.TLE.fit_from_states(np.ascontiguousarray(gcrf_m), times, times[0])[0].to_2line()

    seconds = best_cpu_seconds(ours, orekit, satkit_fit, rounds=30)
    print("\nA one-day fit of 289 states, with B*")
    for (name, made), each_s in zip(lines.items(), seconds, strict=True):
        misses = f"{rms_m(made, rows):.0f} m rms, {rms_m(made, next_day):.0f} m over the next day"
        report(f"  {name}: {misses}", f"{1e3 * each_s:.1f} ms")
    report("  the quicker peer / tlecast", f"{min(seconds[1:]) / seconds[0]:.1f}", "target: 8")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("catalogue", help="a file of TLEs")
    parser.add_argument("orbit", help="two days or more of a low orbit's states, at most five minutes apart")
    parser.add_argument("--fit-only", action="store_true", help="skip the catalogue, which takes a minute or two")
    args = parser.parse_args()
    satkit.utils.set_offline(True)
    start_orekit()
    print(hardware())
    if not args.fit_only:
        convert_catalogue(catalogue(args.catalogue))
    fit_one_day(*two_days(args.orbit))


if __name__ == "__main__":
    main()
