"""The logs of GNSS receivers: NMEA, NovAtel and u-blox."""

import gzip
import math
import random
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from pynmeagps import NMEAReader
from pyubx2 import GET, UBXMessage

import made_files as made
import tlecast
from support import Orbit
from tlecast.cli.main import main
from tlecast.formats.readers import bad_runs

ROWS = made.earth_fixed_rows(6)
PLACES = [(moment, vector[:3]) for moment, vector in ROWS]
AT_MIDNIGHT = made.earth_fixed_rows(6, orbit=Orbit(epoch=datetime(2024, 12, 31, 23, 57, 30)))


def epochs(entries):
    return [datetime.fromisoformat(one.message["epoch"]) for one in entries if isinstance(one.message, dict)]


@pytest.mark.parametrize(
    "kinds", [("RMC", "GGA"), ("GGA", "RMC"), ("GGA", "ZDA"), ("ZDA", "GNS"), ("GGA", "GNS", "RMC")]
)
def test_nmea_gives_each_fix_once_with_its_date_and_the_geoids_height(files, kinds):
    # The second pass is whole days later, so only the right neighbour gives the right date.
    rows = [*AT_MIDNIGHT, *((at + timedelta(days=3, minutes=5), vector) for at, vector in AT_MIDNIGHT)]
    files.assert_holds(made.nmea(rows, kinds), [(at, vector[:3]) for at, vector in rows], "ITRF", "UTC")
    assert not files.reading.notes


def test_pynmeagps_reads_the_same_place_from_a_sentence(files):
    date, place = made.nmea(ROWS[:1]).splitlines(keepends=True)
    theirs, (ours,) = NMEAReader.parse(place), files.states(date + place)
    expected = pytest.approx((theirs.lat, theirs.lon, theirs.alt + theirs.sep), abs=1e-4)
    assert made.geodetic(ours["position_km"]) == expected


@pytest.mark.parametrize("dated", range(6))
def test_one_date_is_carried_both_ways_across_midnight_but_not_across_a_long_gap(files, dated):
    log = "".join(made.nmea([row], ("GGA", "ZDA")[: 1 + (at == dated)]) for at, row in enumerate(AT_MIDNIGHT))
    *entries, late = files.entries(log + made.nmea(ROWS[:1], ["GGA"]))
    assert epochs(entries) == [moment for moment, _ in AT_MIDNIGHT] and "no RMC or ZDA" in str(late.message)


def test_a_fix_in_a_leap_second_keeps_its_day(files):
    log = made.nmea([(datetime(2016, 12, 31, 23, 59, 59), ROWS[0][1])])
    log = "".join(made.sentence(line[1:-3].replace("235959", "235960")) for line in log.splitlines())
    assert files.states(log)[0]["epoch"] == "2016-12-31T23:59:60.000000"


def pvt(rows, **changes):
    records = []
    for moment, vector in rows:
        latitude, longitude, height_m = made.geodetic(vector[:3])
        up = np.array([math.cos(math.radians(longitude)), math.sin(math.radians(longitude)), 0.0])
        east, up = np.cross([0, 0, 1], up), up + np.array([0, 0, math.tan(math.radians(latitude))])
        up /= np.linalg.norm(up)
        speeds = (round(1e6 * axis @ vector[3:]) for axis in (np.cross(up, east), east, -up))
        second = moment + timedelta(seconds=1)
        fields = dict(zip(("year", "month", "day", "hour", "min", "second"), second.timetuple(), strict=False))
        fields |= dict(zip(("velN", "velE", "velD"), speeds, strict=True))
        fields |= {"nano": -(10**9), "lat": latitude, "lon": longitude, "height": round(1e3 * height_m), "fixType": 3}
        fields |= {"validDate": 1, "validTime": 1, "fullyResolved": 1, "gnssFixOk": 1}
        fields["iTOW"] = round(1e3 * made.gps_week(moment)[1])
        records.append(UBXMessage("NAV", "NAV-PVT", GET, **fields | changes).serialize())
    return b"".join(records)


def sol(rows, **changes):
    records = []
    for moment, vector in rows:
        week, seconds = made.gps_week(moment)
        fields = {
            f"ecef{axis}": round(1e5 * km) for axis, km in zip(("X", "Y", "Z", "VX", "VY", "VZ"), vector, strict=True)
        }
        fields |= {"week": week, "iTOW": round(1e3 * seconds), "gpsFix": 3, "gpsfixOK": 1, "wknSet": 1, "towSet": 1}
        records.append(UBXMessage("NAV", "NAV-SOL", GET, **fields | changes).serialize())
    return b"".join(records)


@pytest.mark.parametrize(("write", "scale"), [(pvt, "UTC"), (sol, "GPS"), (made.novatel_binary, "GPS")])
def test_binary_fixes_are_found_among_other_output(files, write, scale):
    other = made.nmea(ROWS[:1]).encode() + random.Random(1).randbytes(20_000)
    states = files.states(gzip.compress(other[:500] + other.join(write([row]) for row in ROWS)))
    assert [(one["epoch"][:19], one["time_scale"]) for one in states] == [(at.isoformat(), scale) for at, _ in ROWS]
    for state, (_, vector) in zip(states, ROWS, strict=True):
        assert state["position_km"] + state["velocity_km_s"] == pytest.approx(vector, abs=3e-5)


def test_a_fix_in_both_of_ublox_messages_is_read_once(files):
    assert len(files.states(b"".join(sol([row]) + pvt([row]) for row in ROWS))) == len(ROWS)


def test_ubx_says_which_extra_it_needs(files, monkeypatch):
    log = pvt(ROWS)
    monkeypatch.setitem(sys.modules, "pyubx2", None)
    with pytest.raises(tlecast.InputError, match=r"tlecast\[ubx\]"):
        files.entries(log)


@pytest.mark.parametrize(
    ("write", "marks"),
    [
        *((made.nmea, marks) for marks in ({"quality": 0}, {"quality": 6}, {"satellites": 3}, {"status": "V"})),
        (made.novatel, {"position": "INSUFFICIENT_OBS,NONE"}),
        (made.novatel, {"position": "SOL_COMPUTED,PROPAGATED"}),
        (made.novatel, {"clock": "UNKNOWN"}),
        (made.novatel_binary, {"status": 1}),
        *((pvt, marks) for marks in ({"fixType": 2}, {"gnssFixOk": 0}, {"fullyResolved": 0}, {"invalidLlh": 1})),
        (sol, {"wknSet": 0}),
    ],
)
def test_what_the_receiver_marks_as_bad_is_passed_over_and_counted(files, write, marks):
    entries = files.entries(write(ROWS[:1]) + write(ROWS[1:3], **marks) + write(ROWS[3:]))
    assert epochs(entries) == [at for at, _ in ROWS[:1] + ROWS[3:]] and len(entries) == 4
    assert files.reading.notes[0].startswith("2 rows were passed over")
    with pytest.raises(tlecast.InputError, match="no states in it; 6 rows were passed over"):
        files.entries(write(ROWS, **marks))


@pytest.mark.parametrize("write", [made.nmea, made.novatel, made.novatel_binary, pvt, sol])
def test_no_changed_or_lost_byte_gives_a_wrong_fix_or_costs_more_than_its_own(files, write):
    def encoded(rows):
        return log if isinstance(log := write(rows), bytes) else log.encode()

    whole, before, hit, after = files.states(encoded(ROWS)), encoded(ROWS[:2]), encoded(ROWS[2:3]), encoded(ROWS[3:])
    for at in range(0, len(hit), 3):
        for damage in (b"", bytes([hit[at] ^ 1])):
            entries = files.entries(before + hit[:at] + damage + hit[at + 1 :] + after)
            assert [one.message for one in entries if isinstance(one.message, dict)] in (whole, whole[:2] + whole[3:])


@pytest.mark.parametrize(
    "log",
    [
        "<OK\n[COM1]" + made.novatel(ROWS),
        "".join(f"2024-03-01 06:00:00.135: {line}" for line in made.novatel(ROWS).splitlines(keepends=True)),
        "".join(made.nmea([row]) + made.novatel([row]) for row in ROWS),
        "".join(
            f"<{head[1:].replace('XYZA', 'XYZ')}\n<     {body[:-9]}\n".replace(",", " ")
            for head, body in (line.split(";") for line in made.novatel(ROWS).splitlines())
        ),
    ],
)
def test_novatel_as_loggers_and_terminals_keep_it(files, log):
    files.assert_holds(log, ROWS, "ITRF", "GPS")


def test_a_late_velocity_is_brought_to_the_positions_time_and_the_sigmas_are_kept(files):
    (moment, now), (_, before) = made.earth_fixed_rows(2, -0.5)
    (state,) = files.states(made.novatel([(moment, now[:3] + before[3:])], latency_s=0.5))
    assert math.dist(before[3:], now[3:]) > 3e-3 and math.dist(state["velocity_km_s"], now[3:]) < 2e-5
    assert [state["covariance"][at] for at in (0, 2, 5, 20)] == pytest.approx([4e-6, 9e-6, 16e-6, 4e-8])
    assert "velocity_km_s" not in files.states(made.novatel(ROWS[:1], velocity="INSUFFICIENT_OBS"))[0]


def test_a_log_of_positions_gets_velocities_where_each_state_must_stand_alone(files, capsys):
    rows = made.earth_fixed_rows(301, 10.0)
    states = files.states(made.nmea(rows), wants_whole_states=True)
    assert [one["velocity_km_s"] for one in states] == [pytest.approx(vector[3:], abs=1e-4) for _, vector in rows]
    assert main(["convert", str(files.save(made.nmea(ROWS))), "--norad-id", "7", "--format", "2le"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 2 * len(ROWS)


def test_what_an_nmea_log_lacks_is_named(files):
    files.assert_holds(made.nmea(ROWS, geoid=""), PLACES, "ITRF", "UTC")
    assert "geoid's height is not given" in files.reading.notes[0]
    with pytest.raises(tlecast.InputError, match="no GGA or GNS"):
        files.entries(made.nmea(ROWS, ["RMC"]))


def test_a_long_run_with_no_fix_is_given_up_only_at_the_start(files, monkeypatch):
    monkeypatch.setattr(bad_runs, "MOST_BAD_LATER", 5)
    lost = made.novatel(ROWS, clock="UNKNOWN")
    assert len(files.states(made.novatel(ROWS[:1]) + lost + made.novatel(ROWS[1:]))) == len(ROWS)
    with pytest.raises(tlecast.InputError, match="gave up, since the first 5 rows have no fix"):
        files.entries(lost + made.novatel(ROWS))
