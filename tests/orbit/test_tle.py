import math
from datetime import datetime

import ephem
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4.api import Satrec
from skyfield.api import EarthSatellite, load
from skyfield.sgp4lib import TEME

import tlecast
from support import KOMPSAT, REPORT_TLE, Orbit, is_well_formed
from tlecast.config import Satellite
from tlecast.orbit import tle

AWKWARD = {
    "low": Orbit(bstar=2e-4),
    "circular": Orbit(e=0),
    "geostationary in the equator": Orbit(n=1.0027, e=0, i=0),
    "angles just short of a turn": Orbit(raan=359.99999, argp=359.99999, anomaly=359.99999),
    "last instant of a common year": Orbit(epoch=datetime(2023, 12, 31, 23, 59, 59, 999900)),
    "molniya": Orbit(n=2.006, e=0.72, i=63.4, bstar=-9.99996e-5),
}


@pytest.mark.parametrize("orbit", AWKWARD.values(), ids=AWKWARD)
def test_pyephem_and_skyfield_read_the_lines(orbit):
    state = orbit.state(bstar=orbit.bstar)
    made = tlecast.convert(state)
    assert is_well_formed(made.line1) and is_well_formed(made.line2)
    assert "360.0000" not in made.line2 and made.line1[20:23] != "366"

    body = ephem.readtle("name", made.line1, made.line2)
    body.compute(orbit.epoch)
    assert body.elevation / 1e3 + 6378 == pytest.approx(math.hypot(*state["position_km"]), abs=40)
    time = load.timescale().utc(*orbit.epoch.timetuple()[:5], orbit.epoch.second + orbit.epoch.microsecond / 1e6)
    position_km = EarthSatellite(made.line1, made.line2).at(time).frame_xyz(TEME).km
    assert 1e3 * math.dist(position_km, state["position_km"]) == pytest.approx(made.solver.printed_error_m, abs=0.05)


@pytest.mark.parametrize(("norad_id", "text"), [(5, "00005"), (100000, "A0000"), (182931, "J2931"), (339999, "Z9999")])
def test_alpha5(norad_id, text):
    made = tlecast.convert(KOMPSAT | {"norad_id": norad_id})
    assert made.line1[2:7] == made.line2[2:7] == text
    assert Satrec.twoline2rv(made.line1, made.line2).satnum == norad_id


def test_a_number_too_large_needs_an_alias():
    state = KOMPSAT | {"norad_id": 799500001}
    bare = tlecast.convert(state)
    assert (bare.line1, bare.line2, bare.warnings) == (None, None, ["needs_alias"])
    aliased = tlecast.convert(state, config=tlecast.Config(satellite=(Satellite(799500001, alias=90001),)))
    assert aliased.line1.startswith("1 90001U") and aliased.omm["NORAD_CAT_ID"] == 799500001


def test_the_first_derivative_is_the_decay_that_sgp4_flies():
    made = tlecast.convert(KOMPSAT | {"bstar": 3.4851e-4})
    dragged, free = (Orbit.of_omm(made.omm | {"BSTAR": bstar}).record for bstar in (3.4851e-4, 0.0))
    dragged.sgp4_tsince(1440), free.sgp4_tsince(1440)
    gained_rev = (dragged.mm + dragged.om - free.mm - free.om) / math.tau
    assert float(made.line1[33:43]) == pytest.approx(gained_rev, rel=0.01)
    assert float(made.line1[33:43]) == pytest.approx(0.00001712, rel=0.05)  # Lee 2002, table 4


@pytest.mark.parametrize("days", [-2.3, 0.04, 3.7])
@pytest.mark.parametrize("orbit", [Orbit(), Orbit(n=2.006, e=0.72, i=63.4, argp=270)], ids=["low", "molniya"])
def test_the_revolution_number_counts_ascending_nodes(orbit, days):
    z_km = np.array([orbit.record.sgp4_tsince(m)[1][2] for m in np.linspace(*sorted([0, days * 1440]), 5000)])
    crossings = int(((z_km[:-1] < 0) & (z_km[1:] >= 0)).sum())
    made = tlecast.convert(orbit.state(rev_number=99_990, tle_epoch=orbit.state(days * 1440)["epoch"]))
    assert made.omm["REV_AT_EPOCH"] == 99_990 + math.copysign(crossings, days)
    assert int(made.line2[63:68]) == made.omm["REV_AT_EPOCH"] % 100_000


@given(st.floats(-1000, 1000), st.floats(-5, 5), st.integers(0, 10**9), st.integers(-474 * 10**9, 3170 * 10**9))
def test_any_line_one_reads_back(bstar, rate, rev_number, tick):
    digits, columns = np.arange(1.0, 7.0)[:, None] * 10007, (np.array([x]) for x in (tick * 864, rate, bstar))
    lines = [line for (line,) in tle.format_many([7], ["1999-070ABC"], next(columns), digits, *columns, [rev_number])]
    assert all(map(is_well_formed, lines))
    assert Satrec.twoline2rv(*lines).bstar == pytest.approx(bstar, rel=6e-5, abs=1e-10)
    assert tle.parse_lines(*lines).epoch_us == tick * 864


@pytest.mark.parametrize(
    ("line1", "line2", "cause"),
    [
        (REPORT_TLE[0], REPORT_TLE[1].replace("72.8435", "72.8436"), "checksum"),
        (REPORT_TLE[0][:-1], REPORT_TLE[1], "68 characters"),
        (REPORT_TLE[0].replace("88888", "88879"), REPORT_TLE[1], "of satellite 88879"),
        (REPORT_TLE[0], REPORT_TLE[1].replace("0086731", "OO86731"), "no number"),
    ],
)
def test_a_damaged_tle_is_refused(line1, line2, cause):
    with pytest.raises(tlecast.InputError, match=cause):
        tlecast.propagate(line1, line2, [0])


@pytest.mark.parametrize("name", ["1 25544U", "2 x", "a\nb\rc\u2028d", "# x", "\x1b[2J", "위성" * 30, ""])
def test_a_name_stays_one_harmless_line(name):
    title = tle.title_line(name, 5)
    assert title.isprintable() and title.strip() and len(title.strip().encode()) <= 24
    assert not title.startswith(("1 ", "2 ", "#"))
