"""How often a pass's TLE misses a true orbit by less than its `error_bound_m`.

    python benchmarks/bounds_held.py [ORBIT ...] [--hours 12] [--storms DENSITIES.csv ...]

An orbit is any file of states that tlecast reads. The pipeline is fed one of them every 12 hours, and from
the third on, the passes until the next state are judged by python-sgp4. Each file of densities has a header
and rows of UTC and kg/m^3. A simulated satellite flies through each, and all give one row of the table.
"""

import argparse
import csv
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import brahe
import numpy as np
from sgp4.api import Satrec

import tlecast
from common import STATIONS, load_orbit
from tlecast.orbit.constants import EARTH_SPIN_RAD_S
from tlecast.orbit.frames import to_teme
from tlecast.orbit.iers import iers_tables
from tlecast.orbit.state import State
from tlecast.orbit.time import HOUR_US, MINUTE_US, julian, parse_utc, to_datetime
from tlecast.pipeline.from_files.offline import OfflinePipeline

WARM_UP, MOST_STATES = 2, 20
STORM_HEIGHT_M, STORM_DRAG_M2_KG, STORM_MINUTES = 490e3, 0.01, 5 * 1440


def through_storm(path, node_deg):
    """A simulated polar orbit's states, a minute apart, in air of the file's density."""
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    times_us, densities = np.array([parse_utc(row[0]) for row in rows]), np.array([float(row[1]) for row in rows])
    epochs_us = (times_us[0] // MINUTE_US + 1 + np.arange(STORM_MINUTES)) * MINUTE_US
    times_s = (times_us - epochs_us[0]) / 1e6

    def drag(seconds, state_m, _):
        wind = state_m[3:6] - EARTH_SPIN_RAD_S * np.array([-state_m[1], state_m[0], 0.0])
        push = -0.5 * STORM_DRAG_M2_KG * np.interp(seconds, times_s, densities) * np.sqrt(wind @ wind) * wind
        return np.concatenate([np.zeros(3), push])

    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    bodies = brahe.ThirdBody.SUN, brahe.ThirdBody.MOON
    forces = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=60, order=60, parallel=brahe.ParallelMode.Never),
        third_body=[brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision) for body in bodies],
        tides=brahe.TidesConfiguration(brahe.PermanentTideConfig.AUTO, brahe.SolidTideConfig()),
    )
    steps = brahe.IntegratorConfig(abs_tol=1e3, rel_tol=1.0, initial_step=60.0, max_step=60.0)
    method = brahe.NumericalPropagationConfig(brahe.IntegrationMethod.RKF78, steps, brahe.VariationalConfig())
    start = brahe.Epoch.from_datetime(*to_datetime(int(epochs_us[0])).timetuple()[:5], 0.0, 0.0, brahe.TimeSystem.UTC)
    elements = np.array([brahe.R_EARTH + STORM_HEIGHT_M, 0.0, 89.0, node_deg, 0.0, 0.0])
    states_m = [brahe.state_koe_to_eci(elements, brahe.AngleFormat.DEGREES)]
    propagator = brahe.NumericalOrbitPropagator(start, states_m[0], method, forces, control_input=drag)
    for minute in range(1, STORM_MINUTES):
        propagator.propagate_to(start + 60.0 * minute)
        states_m.append(propagator.current_state())
    teme = to_teme("GCRF", epochs_us, np.array(states_m).T / 1e3, iers_tables())
    return [State(1, int(at_us), tuple(row.tolist())) for at_us, row in zip(epochs_us, teme.T, strict=True)]


def misses_and_bounds_m(states, step_us):
    """For each pass that holds a true state: its TLE's worst miss, and its bound."""
    epochs_us, truth_km = np.array([s.epoch_us for s in states]), np.array([s.teme[:3] for s in states])
    feed = np.searchsorted(epochs_us, np.arange(epochs_us[0] + HOUR_US // 2, epochs_us[-1] - step_us, step_us))
    pipeline = OfflinePipeline(tlecast.Config(station=STATIONS))
    for count, row in enumerate(np.unique(feed)[:MOST_STATES]):
        now_us = states[row].epoch_us
        plans = [message for message in pipeline.run(states[row], now_us) if message.type == "passes"]
        due = (epochs_us > now_us) & (epochs_us <= now_us + step_us) & (count >= WARM_UP)
        for one in (one for plan in plans for one in plan.passes):
            if (seen := due & (epochs_us >= parse_utc(one.start)) & (epochs_us <= parse_utc(one.stop))).any():
                positions_km = Satrec.twoline2rv(one.line1, one.line2).sgp4_array(*julian(epochs_us[seen]))[1]
                yield 1e3 * np.linalg.norm(positions_km - truth_km[seen], axis=1).max(), one.error_bound_m


def report(name, orbits, step_us):
    misses_m, bounds_m = np.array([pair for states in orbits for pair in misses_and_bounds_m(states, step_us)]).T
    figures = len(misses_m), *np.percentile(misses_m, [50, 95, 100]), np.median(bounds_m)
    cells = " | ".join(f"{figure:,.0f}" for figure in figures)
    print(f"| {name} | {cells} | {np.mean(misses_m <= bounds_m):.1%} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("orbits", nargs="*", type=Path)
    parser.add_argument("--hours", type=float, default=12.0, help="the time between two states of the feed")
    parser.add_argument("--storms", nargs="+", type=Path, default=[], help="files of air density")
    args = parser.parse_args()
    step_us = round(args.hours * HOUR_US)
    print("| Orbit | Passes | Median miss | 95th percentile | Worst | Median bound | Within bound |")
    print("|---" * 7 + "|")
    for path in args.orbits:
        report(path.name.split(".")[0], [load_orbit(path)], step_us)
    if args.storms:
        report("storms", (through_storm(path, 60.0 * k) for k, path in enumerate(args.storms)), step_us)


if __name__ == "__main__":
    main()
