"""Valid but wild input, in any order, gets its answer and stops nothing. The orbits are simulated."""

import random

import numpy as np
import pytest

from days import NUMBER, Day, Sgp4Truth, us
from support import Orbit, table_of
from tlecast.orbit.time import iso
from tlecast.pipeline.job import Refinement
from tlecast.pipeline.refine import refine

ORBITS = (
    Orbit(bstar=1e-4),
    Orbit(i=180),
    Orbit(i=0, e=0),
    Orbit(n=16.3, bstar=5e-4),
    Orbit(n=1.0027, i=0.001, e=1e-5),
    Orbit(n=0.2, e=0.93, i=30),
)


def wild_message(draw, truth, hours):
    at = hours + draw.choice([0, 0, 0, 0, -30, -0.01, 0.01, 5, 160])
    state = truth.state(at) if truth.pieces[0][1].state(at * 60) else Sgp4Truth().state(at)
    change = draw.choice(["none"] * 5 + ["velocity", "frame", "burns", "covariance", "maneuver", "table", "tle_epoch"])
    if change == "velocity":
        state["velocity_km_s"] = [x * draw.choice([-1, 1.3, 0.7, 1.0001]) for x in state["velocity_km_s"]]
    elif change == "frame":
        state |= {"frame": draw.choice(["ITRF", "PEF", "MOD"]), "time_scale": draw.choice(["TDB", "UT1", "UTC"])}
    elif change == "burns":
        burn = {"delta_v_m_s": [0, draw.choice([0, -900, 4000, 1]), 0], "duration_s": draw.choice([0, 1e-3, 1e6])}
        state["burns"] = [burn | {"epoch": iso(us(at + draw.choice([-1, 0, 0.001, 3])))} for _ in range(2)]
    elif change == "covariance":
        state["covariance"] = (np.eye(6) * draw.choice([1e-30, 1e11]))[np.tril_indices(6)].tolist()
    elif change == "table":
        steps = sorted(draw.choices([0, 0, 0.01, 0.1, 0.5, 1], k=draw.choice([2, 3, 6])))
        return table_of([Sgp4Truth().state(at + step) for step in steps], segment_starts=draw.choice([[], [1]]))
    elif change == "tle_epoch":
        state["tle_epoch"] = iso(us(at + draw.choice([-50, 50])))
    return state | {"maneuver": change == "maneuver"}


def play(seed, forecast, refined_share=0.3):
    draw, hours = random.Random(seed), 40.0
    day, truth = Day(forecast=forecast), Sgp4Truth(ORBITS[seed % len(ORBITS)])
    for _ in range(25):
        hours += draw.choice([0, 0.01, 0.3, 2])
        message = wild_message(draw, truth, hours)
        (answer,) = day.post(hours, message)
        assert getattr(answer, "code", None) != "internal_error", (answer, message)
        if draw.random() < 0.5 and (job := day.next_job()):
            result = refine(job) if draw.random() < refined_share else Refinement(failure="killed")
            day.dispatcher.finish(job, result, us(hours), 0.0)
        if draw.random() < 0.1:
            day.restart()
    assert len(day.of_type("tle")) > 3
    assert day.post(hours + 1, Sgp4Truth(norad_id=NUMBER + 1).state(hours + 1))[0].type == "tle"


@pytest.mark.parametrize("seed", range(12))
def test_wild_input_stops_nothing(seed):
    play(seed, forecast=False)
