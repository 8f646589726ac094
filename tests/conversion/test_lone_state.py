"""The quick way for one state must give what the general one does. The states are python-sgp4's."""

import random
from datetime import datetime, timedelta

import msgspec
import pytest

import tlecast
from support import Orbit, is_well_formed, worst_miss_m
from tlecast.conversion.lone_state import convert_lone_state
from tlecast.conversion.point import convert_states, default_epoch_us
from tlecast.intake.message import Intake

INTAKE = Intake(tlecast.Config())


def drawn_state(draw):
    epoch = datetime(1958, 1, 1) + timedelta(microseconds=draw.randrange(98 * 365 * 86400 * 10**6))
    inclination = draw.choice([0.0, 180.0, 63.435, *(draw.uniform(0, 180) for _ in range(9))])
    e = draw.choice([0.0, 10 ** draw.uniform(-7, -2), draw.uniform(0, 0.02), draw.uniform(0, 0.3)])
    bstar = draw.choice([0.0, 1e-10, 9.99999e-5, draw.choice([-1, 1]) * 10 ** draw.uniform(-12, -2)])
    orbit = Orbit(draw.uniform(5.5, 16.4), e, inclination, *(draw.uniform(0, 360) for _ in range(3)), bstar, epoch)
    details = {"name": "A", "cospar_id": draw.choice(["1999-070A", "2024-001ABC"]), "rev_number": draw.randrange(10**6)}
    return orbit.state(0, draw.choice([5, 26032, 123456, 400000]), bstar=bstar, **draw.choice([{}, details]))


def test_it_gives_the_same_message_or_none():
    draw, settled = random.Random(1), 0
    for given in filter(None, (drawn_state(draw) for _ in range(600))):
        if isinstance(state := INTAKE.read(given), tlecast.Reject):
            continue
        epoch_us = default_epoch_us(state) + draw.choice([0, 864])
        if (quick := convert_lone_state(state, epoch_us)) is None:
            continue
        (general,) = convert_states([state], epochs_us=[epoch_us])
        settled += 1
        assert is_well_formed(quick.line1) and is_well_formed(quick.line2) and quick.line1 == general.line1
        assert quick.solver.printed_error_m == pytest.approx(worst_miss_m(quick, [given]), abs=0.01)
        assert quick.omm["MEAN_MOTION_DOT"] == pytest.approx(general.omm["MEAN_MOTION_DOT"], rel=1e-6, abs=2e-11)
        assert quick.solver.converged and quick.solver.residual_m < 0.001
        # A circular or equatorial orbit has no one perigee or node.
        if general.omm["ECCENTRICITY"] > 1e-5 and general.omm["INCLINATION"] > 0.01:
            for key, value in general.omm.items():
                assert quick.omm[key] == (value if isinstance(value, str) else pytest.approx(value, 1e-7, 1e-5)), key
            assert msgspec.structs.replace(quick, omm=general.omm, solver=general.solver) == general
    assert settled > 250
