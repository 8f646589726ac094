"""The conversion methods side by side, on simulated orbits and on the papers' cases.

    python benchmarks/methods.py [PRECISE_LOW_ORBIT]

With a file of a low orbit's states over eight days, it also sets the two-state B* beside least squares.
"""

import argparse
import math
from datetime import datetime, timedelta

import numpy as np
from sgp4.api import WGS72, Satrec

import tlecast
from common import load_orbit
from tlecast.orbit.time import DAY_US, iso, julian

METHODS = ("newton", "lee", "der-danchick", "walter")
EPOCH = datetime(1980, 10, 1, 23, 41, 24, 113760)
# Mean motion in rev/day, eccentricity and inclination.
POPULATIONS = {
    "Low, e 0.002 to 0.02": ((13, 15.5), (0.002, 0.02), (20, 110)),
    "Low, e under 0.001": ((13, 15.5), (1e-5, 0.001), (20, 110)),
    "Highly eccentric": ((2, 3), (0.5, 0.7), (5, 65)),
    "Geostationary, under 0.1°": ((1.002, 1.003), (1e-5, 5e-4), (0, 0.1)),
}
# Then node, perigee, anomaly and B*.
DECAYING = (16.05824518, 0.0086731, 72.8435, 115.9689, 52.6988, 110.5714, 1.35e-3)
MOLNIYA = (1.9981758, 0.7416966, 63.3361, 120.0032, 0.0077, 143.8417, 1.35e-3)
MOLNIYA_EPOCH = datetime(1968, 7, 7, 5, 0, 0, 576)
"""The paper prints no epoch. Of those that a TLE can hold, this one fits its printed states best."""
MIR = (15.59769565, 0.0004383, 51.6150, 171.3210, 242.7692, 117.2855, 1.3245e-4)
# The papers' own iterations and calls: Der and Danchick's method, then direct iteration.
CASES = (
    ("Example 1, 0 days", DECAYING, 0, "3 / 75", "12 / 84"),
    ("Example 1, 1 day", DECAYING, 1, "3 / 75", "40 / 280"),
    ("Example 1, 5 days", DECAYING, 5, "4 / 100", "fails"),
    ("Molniya, 10 days", MOLNIYA, 10, "3 / 75", "13 / 91"),
    ("Molniya, 100 days", MOLNIYA, 100, "4 / 100", "20 / 140"),
    ("Molniya, 200 days", MOLNIYA, 200, "7 / 175", "fails"),
    ("Andersen's run 6, Mir", MIR, 0, "", "fails"),
)


def state_of(elements, days=0):
    n, e, *angles, bstar = elements
    i, raan, argp, anomaly = map(math.radians, angles)
    epoch = MOLNIYA_EPOCH if elements is MOLNIYA else EPOCH
    record, epoch_days = Satrec(), (epoch - datetime(1949, 12, 31)) / timedelta(days=1)
    record.sgp4init(WGS72, "i", 1, epoch_days, bstar, 0, 0, e, argp, i, anomaly, n * math.tau / 1440, raan)
    _, position, velocity = record.sgp4_tsince(days * 1440)
    state = {"norad_id": 1, "epoch": epoch + timedelta(days), "tle_epoch": epoch, "time_scale": "UTC", "frame": "TEME"}
    return state | {"position_km": position, "velocity_km_s": velocity, "bstar": bstar}


def converged(states, method):
    answers = tlecast.convert_many(states, method=method)
    return [answer.solver for answer in answers if answer.type == "tle" and answer.solver.converged]


def counts(solvers):
    if not solvers:
        return "fails"
    return f"{np.median([s.iterations for s in solvers]):.0f} / {np.median([s.propagations for s in solvers]):.0f}"


def table(heading, rows):
    print()
    for cells in (heading, ["---"] * len(heading), *rows):
        print(f"| {' | '.join(cells)} |")


def populations():
    random = np.random.default_rng(1)
    for name, ranges in POPULATIONS.items():
        draws = [(*(random.uniform(*r) for r in ranges), *random.uniform(0, 360, 3), 1e-4) for _ in range(400)]
        results = [converged([*map(state_of, draws)], method) for method in METHODS]
        yield name, *(f"{len(solvers) / len(draws):.1%}, {counts(solvers)}" for solvers in results)


def cases():
    for name, elements, days, *papers in CASES:
        newton, lee, der, walter = (counts(converged([state_of(elements, days)], method)) for method in METHODS)
        yield name, newton, lee, der, papers[0], walter, papers[1]


def drag_estimates(path):
    """From six starts: B* in units of 1e-4, and the worst miss over the day after the later state."""
    states = load_orbit(path)
    epochs_us, truth_km = np.array([s.epoch_us for s in states]), np.array([s.teme[:3] for s in states])
    fixed = {"norad_id": 1, "time_scale": "UTC", "frame": "TEME"}
    maps = [fixed | {"epoch": iso(s.epoch_us), "position_km": s.teme[:3], "velocity_km_s": s.teme[3:]} for s in states]
    ways = [("lee-park", True), ("lee-park-equal-latitude", True), ("least-squares", True), ("least-squares", False)]
    for days in (1, 3, 7):
        cells = []
        for method, ends_only in ways:
            bstars, misses_km = [], []
            for start_us in epochs_us[0] + np.arange(6) * (DAY_US // 7):
                first, last, end = np.searchsorted(epochs_us, start_us + DAY_US * np.array([0, days, days + 1]))
                try:
                    made = tlecast.fit(
                        [maps[first], maps[last]] if ends_only else maps[first : last + 1], method=method
                    )
                except tlecast.InputError:
                    continue
                positions_km = Satrec.twoline2rv(made.line1, made.line2).sgp4_array(*julian(epochs_us[last:end]))[1]
                bstars.append(1e4 * made.omm["BSTAR"])
                misses_km.append(np.linalg.norm(positions_km - truth_km[last:end], axis=1).max())
            found = "" if len(bstars) == 6 else f" ({len(bstars)} of 6)"
            cells.append(f"{np.mean(bstars):.2f} ± {np.std(bstars):.2f}, {np.median(misses_km):.1f} km{found}")
        yield str(days), *cells


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("orbit", nargs="?")
    orbit = parser.parse_args().orbit
    table(("Orbits", *METHODS), populations())
    table(("Case", "newton", "lee", "der-danchick", "its paper", "walter", "its paper"), cases())
    if orbit:
        heading = "Days apart", "lee-park", "lee-park-equal-latitude", "least-squares, two states", "least-squares, all"
        table(heading, drag_estimates(orbit))


if __name__ == "__main__":
    main()
