"""How far each kind of TLE misses a precise orbit.

    python benchmarks/accuracy.py ORBIT [ORBIT ...] [--plot FILE.svg]

An orbit is any file of states that tlecast reads, a few minutes apart over four days or more. The
pipeline is fed one of them every 12 hours. After four to learn from, each TLE is judged by python-sgp4.
"""

import argparse
import os
from collections import defaultdict
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from msgspec.structs import replace
from sgp4.api import Satrec

import tlecast
from common import STATIONS, load_orbit
from tlecast.orbit.time import DAY_US, HOUR_US, julian, parse_utc
from tlecast.pipeline.from_files.offline import OfflinePipeline

WARM_UP, SCORED, FEED_US = 4, 8, 12 * HOUR_US
NOISE = np.repeat([3e-3, 3e-6], 3)
COLUMNS = ("point", "history", "forecast", "pass")


def measure(path, noisy, forecast):
    """By kind of TLE: its worst miss over its time, and every miss with its hours from the state."""
    states = load_orbit(path)
    epochs_us, truth_km = np.array([s.epoch_us for s in states]), np.array([s.teme[:3] for s in states])
    feed = np.searchsorted(epochs_us, np.arange(epochs_us[0] + HOUR_US // 2, epochs_us[-1] - DAY_US, FEED_US))
    pipeline, random = OfflinePipeline(tlecast.Config(station=STATIONS, forecast=forecast)), np.random.default_rng(1)
    worst, curves = defaultdict(list), defaultdict(list)

    def judge(kind, lines, start_us, stop_us, state_us):
        if (inside := (epochs_us >= start_us) & (epochs_us <= stop_us)).any():
            positions_km = Satrec.twoline2rv(lines.line1, lines.line2).sgp4_array(*julian(epochs_us[inside]))[1]
            misses_m = 1e3 * np.linalg.norm(positions_km - truth_km[inside], axis=1)
            curves[kind] += zip((epochs_us[inside] - state_us) / HOUR_US, misses_m, strict=True)
            return misses_m.max()
        return None

    for count, row in enumerate(feed[: WARM_UP + SCORED]):
        state = replace(states[row], teme=tuple((states[row].teme + noisy * NOISE * random.normal(size=6)).tolist()))
        now_us = state.epoch_us
        messages = list(pipeline.run(state, now_us))
        if count < WARM_UP:
            continue
        for message in messages:
            if message.type == "tle":
                worst[message.kind].append(judge(message.kind, message, now_us, now_us + DAY_US, now_us))
            for one in message.passes if message.type == "passes" and forecast else ():
                start_us = parse_utc(one.start)
                miss_m = judge("pass", one, start_us, parse_utc(one.stop), now_us)
                if miss_m is not None and start_us < now_us + FEED_US:
                    worst["pass"].append(miss_m)
    return worst, curves


def plot(results, path):
    import matplotlib.pyplot as plt

    plt.rcParams.update({"svg.fonttype": "none", "font.size": 9, "svg.hashsalt": "tlecast"})
    rows = -(-len(results) // 3)
    figure, panels = plt.subplots(rows, min(len(results), 3), figsize=(10, 3 * rows), sharey=True, squeeze=False)
    for panel, (name, curves) in zip(panels.flat, results.items(), strict=False):
        for kind in (kind for kind in COLUMNS if curves[kind]):
            hours, misses_m = np.array(curves[kind]).T
            bins = np.minimum(hours // 2, 11)
            medians_m = [np.median(misses_m[bins == k]) for k in np.unique(bins)]
            panel.semilogy(2 * np.unique(bins) + 1, medians_m, ".-", label=kind, color=f"C{COLUMNS.index(kind)}")
        panel.set(title=name, xlabel="hours after the state", xticks=range(0, 25, 6))
        panel.grid(alpha=0.3)
    for panel in panels[:, 0]:
        panel.set_ylabel("median miss, m")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="upper center", ncols=4, frameon=False)
    figure.tight_layout(rect=(0, 0, 1, 0.95))
    figure.savefig(path, metadata={"Date": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("orbits", nargs="+", type=Path)
    parser.add_argument("--plot", help="draw the miss against time into this file; needs matplotlib")
    args = parser.parse_args()
    print("| Orbit | Day: point | history | forecast | Pass | Pass, noisy feed | Worst day | Worst pass |")
    print("|---" * 8 + "|")
    curves = {}
    for path in args.orbits:
        (clean, clean_curves), (noisy, _) = measure(path, False, True), measure(path, True, True)
        history, history_curves = measure(path, False, False)
        name = path.name.split(".")[0]
        curves[name] = history_curves | clean_curves
        medians_m = map(
            np.median, (clean["point"], history["history"], clean["forecast"], clean["pass"], noisy["pass"])
        )
        cells = [f"{value:,.0f}" for value in (*medians_m, max(clean["forecast"]), max(clean["pass"], default=np.nan))]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    if args.plot:
        plot(curves, args.plot)


if __name__ == "__main__":
    main()
