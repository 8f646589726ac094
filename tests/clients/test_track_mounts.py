"""`track` on X/Y and equatorial mounts, on the Sun, and with a transmitter."""

from contextlib import closing
from datetime import datetime, timedelta
from types import SimpleNamespace

import ephem
import erfa
import msgspec
import numpy as np
import pytest

from antenna_bench import (
    LOW,
    SITE,
    START_US,
    Rehearsal,
    Yaesu,
    apart_deg,
    awkward_passes,
    boresight,
    commands,
    direction,
    needs_hamlib,
    skyfield_view,
    start_daemon,
    start_rotctld,
)
from harness import free_port, until
from support import EPOCH, STATION
from tlecast.config import Config, Station
from tlecast.orbit.time import DAY_US, SECOND_US, iso
from tlecast.pointing.look_angles import look_angles
from tlecast.pointing.sun import apparent_sun
from tlecast_clients.rotator.radio import Tuning
from tlecast_clients.rotator.rotctld import Mount, Position
from tlecast_clients.rotator.schedule import SUN, coming_daylight

IERS, LIGHT_KM_S = Config().iers, 299_792.458


def dummy(bench, limits):
    daemon = start_rotctld(bench, port := free_port(), limits)
    return SimpleNamespace(daemon=daemon, port=port, catch_up=lambda: None)


def sent_to(rotator):
    rotator.daemon.says("dummy_rot_stop")
    return commands(rotator.daemon)


@needs_hamlib
@pytest.mark.parametrize("mount", ["xeyn", "xsye", "hadec"])
def test_each_mount_stays_on_the_satellite_through_the_zenith_and_parks_on_its_own_axes(bench, capsys, mount):
    rotator, seconds = dummy(bench, (-180, 450, -90, 180)), awkward_passes()["zenith"]
    station = msgspec.structs.replace(SITE, mount=mount)
    with closing(Rehearsal(rotator, capsys, seconds[0] - 100, station=station, park=Position(-10, -20))) as rehearsal:
        rehearsal.play([*seconds, seconds[-1] + 60])
    *sent, parked = sent_to(rotator)[-len(seconds) - 1 :]
    satellite = direction(*skyfield_view(LOW, seconds)[:2])
    # Hamlib's log has two decimal places.
    assert apart_deg(boresight(mount, *np.transpose(sent)), satellite).max() < 0.01
    assert abs(np.array(sent)).max() < 180 and parked.tolist() == [-10, -20]
    assert {(one["mode"], one["miss_deg"], one["level"]) for one in rehearsal.logged("pass_planned")} == {
        ("direct", 0, "info")
    }


@needs_hamlib
@pytest.mark.parametrize("mount", ["xeyn", "hadec"])
def test_limits_that_cut_off_sky_hold_and_are_a_warning(bench, capsys, mount):
    rotator, seconds = dummy(bench, (-60, 60, 0, 90)), awkward_passes()["zenith"]
    station = msgspec.structs.replace(SITE, mount=mount)
    with closing(Rehearsal(rotator, capsys, seconds[0] - 100, station=station)) as rehearsal:
        rehearsal.play(seconds)
    sent, (planned,) = sent_to(rotator)[-len(seconds) :], rehearsal.logged("pass_planned")
    missed_deg = apart_deg(boresight(mount, *sent.T), direction(*skyfield_view(LOW, seconds)[:2]))
    assert planned["level"] == "warning" and planned["miss_deg"] == pytest.approx(missed_deg.max(), abs=1)
    assert missed_deg.max() > 20 and missed_deg.min() < 0.01 and not rehearsal.logged("rotator_fault")


@needs_hamlib
def test_an_xy_mount_on_a_controller_that_counts_from_0_to_180_is_driven_and_judged(bench, capsys):
    seconds, station = awkward_passes()["south"], msgspec.structs.replace(SITE, mount="xsye")
    with closing(yaesu := Yaesu()):
        yaesu.port, flags = free_port(), ("-o", 90, "-O", 90, "-C", "post_write_delay=0,timeout=20000")
        start_daemon(bench, "rotctld", yaesu.port, "-m", 603, "-r", yaesu.device, *flags)
        with closing(Rehearsal(yaesu, capsys, seconds[0] - 100, station=station, mount=Mount((0, 180)))) as rehearsal:
            rehearsal.play([*seconds, seconds[-1] + 30])
            antenna = boresight("xsye", *np.transpose(yaesu.moves[-len(seconds) - 1 :]) - 90.0)
            yaesu.jammed = True
            rehearsal.play(awkward_passes()["zenith"])
    satellite = direction(*skyfield_view(LOW, seconds)[:2])
    assert apart_deg(antenna[1:], satellite).max() < 0.8
    worst_deg = rehearsal.logged("pass_over")[0]["worst_error_deg"]
    assert worst_deg == pytest.approx(apart_deg(antenna[:-1], satellite).max(), abs=0.01)
    assert {one["axis"] for one in rehearsal.logged("antenna_stuck")} == {"x"}


def moment_of(epoch_us):
    return datetime.fromisoformat(iso(int(epoch_us)))


def erfa_sun(station, epochs_us):
    """By ERFA's own chain from the sky to the observer, without air. It leaves out the parallax, 0.0024 degrees."""
    utc = erfa.dtf2d("UTC", *np.array([moment_of(one).timetuple()[:6] for one in epochs_us]).T)
    right_ascension, declination = erfa.c2s(-erfa.epv00(*erfa.taitt(*erfa.utctai(*utc)))[0]["p"])
    place = *np.radians([station.longitude_deg, station.latitude_deg]), station.altitude_m
    sky = right_ascension, declination, 0, 0, 0, 0
    azimuth, zenith, *_ = erfa.atco13(*sky, *utc, IERS.ut1_minus_utc_s(epochs_us), *place, 0, 0, 0, 0, 0, 1)
    return direction(np.degrees(azimuth), 90 - np.degrees(zenith))


def pyephem_sun(station, epochs_us):
    """By VSOP87. PyEphem takes its times as UT1."""
    observer, seen = ephem.Observer(), []
    observer.lat, observer.lon = np.radians([station.latitude_deg, station.longitude_deg])
    observer.pressure = 0
    for epoch_us, late_s in zip(epochs_us, IERS.ut1_minus_utc_s(epochs_us), strict=True):
        observer.date = moment_of(epoch_us) + timedelta(seconds=late_s)
        sun = ephem.Sun(observer)
        seen.append((sun.az, sun.alt))
    return direction(*np.degrees(seen).T)


def test_the_sun_agrees_with_erfa_and_pyephem_anywhere_in_twenty_years():
    random = np.random.default_rng(23)
    for _ in range(30):
        station = Station("site", random.uniform(-90, 90), random.uniform(-180, 360), random.uniform(0, 5000))
        epochs_us = START_US - np.sort(random.integers(0, 20 * 365 * 86400, 20)) * SECOND_US
        ours = direction(*look_angles(station, epochs_us, apparent_sun(epochs_us, IERS), IERS)[:2])
        assert apart_deg(ours, erfa_sun(station, epochs_us)).max() < 0.003
        assert apart_deg(ours, pyephem_sun(station, epochs_us)).max() < 0.001


@pytest.mark.parametrize(("latitude_deg", "hours"), [(89, 0), (-89, 24), (0, 12)], ids=["night", "day", "equator"])
def test_the_sun_is_followed_for_as_long_as_it_is_up(latitude_deg, hours):
    found = coming_daylight(Station("site", latitude_deg, 127.0), START_US, IERS)
    assert sum(one.los_us - one.aos_us for one in found) / DAY_US * 24 == pytest.approx(hours, abs=0.02)


@needs_hamlib
@pytest.mark.parametrize(
    ("mount", "latitude_deg"), [("azel", 36.4), ("azel", -35.0), ("azel", -7.0), ("xeyn", 36.4), ("hadec", 36.4)]
)
def test_the_antenna_stays_on_the_sun_all_day_and_never_flips(bench, capsys, mount, latitude_deg):
    station = Station("site", latitude_deg, 0.0, min_elevation_deg=5.0, mount=mount)
    rotator = dummy(bench, (0, 360, 0, 180) if mount == "azel" else (-90, 90, -90, 90))
    seconds = np.arange(8 * 3600, 17 * 3600, 617)
    with closing(Rehearsal(rotator, capsys, 3600, station=station, priorities={SUN: 0})) as rehearsal:
        rehearsal.play([*seconds, 20 * 3600])
    sent = sent_to(rotator)
    sun = pyephem_sun(station, START_US + seconds * SECOND_US)
    assert apart_deg(boresight(mount, *sent.T, latitude_deg), sun).max() < 0.01 and sent[:, 1].max() <= 90
    assert len(rehearsal.logged("pass_started")) == len(rehearsal.logged("pass_over")) == 1


@needs_hamlib
def test_track_follows_the_sun_without_a_worker_and_warns_of_it(bench):
    rotator = dummy(bench, (-180, 450, 0, 90))
    call = "--rotator", f"127.0.0.1:{rotator.port}", "--start", "2024-03-01T03:00:00", "--speed", 1e-6
    tracker = bench.start("track", "--sun", "--config", bench.config, *call)
    rotator.daemon.says("dummy_rot_set_position")
    assert tracker.stop() == 0 and "feed" in tracker.logs("following_the_sun")["message"]
    sun = erfa_sun(SITE, np.array([START_US + 3 * 3600 * SECOND_US]))
    assert apart_deg(direction(*sent_to(rotator).T), sun).max() < 0.01


def asked(rig, command):
    """The first line of the answer."""
    rig.connection.send(command)
    return float(rig.connection.line())


@needs_hamlib
@pytest.mark.parametrize("transceiver", [False, True], ids=["two radios", "one transceiver"])
def test_both_links_are_corrected_and_nothing_is_keyed(bench, capsys, transceiver):
    ports, seconds = [free_port(), free_port()], awkward_passes()["zenith"][::15]
    ports[1] = ports[0] if transceiver else ports[1]
    rigs = [start_daemon(bench, "rigctld", port, "-m", 1, "-P", "RIG", "-vvvvv") for port in sorted(set(ports))]
    receiver, transmitter = rigs[0], rigs[-1]
    links = {
        "downlink": Tuning(("127.0.0.1", ports[0]), {26032: 437e6}),
        "uplink": Tuning(("localhost", ports[1]), {26032: 145.9e6}),
    }
    with closing(Rehearsal(dummy(bench, (0, 450, 0, 90)), capsys, seconds[0] - 100, **links)) as rehearsal:
        for second, rate_km_s in zip(seconds, skyfield_view(LOW, seconds)[3], strict=True):
            rehearsal.play([second])
            shift = np.sqrt((LIGHT_KM_S - rate_km_s) / (LIGHT_KM_S + rate_km_s))
            until(lambda shift=shift: abs(asked(receiver, "f") - 437e6 * shift) < 1.5)
            until(lambda shift=shift: abs(asked(transmitter, "i" if transceiver else "f") * shift - 145.9e6) < 1.5)
    assert asked(transmitter, "t") == 0
    assert not rehearsal.logged("radio_fault") + rehearsal.logged("uplink_radio_fault")
    assert asked(transmitter, "s") == len(rehearsal.logged("split_turned_on")) == transceiver
    for rig in rigs:
        assert not [line for line in rig.lines if "set_ptt" in line]


@needs_hamlib
def test_track_takes_its_frequencies_from_the_configuration_and_an_absent_receiver_costs_no_uplink(bench):
    rotator, second = dummy(bench, (0, 450, 0, 90)), int(awkward_passes()["south"][3])
    transmitter = start_daemon(bench, "rigctld", port := free_port(), "-m", 1, "-vvvvv")
    bench.config.write_text(STATION + "[[satellite]]\nnorad_id = 26032\ndownlink_hz = 437e6\nuplink_hz = 145.9e6\n")
    (path := bench.folder / "low.tle").write_text(f"{LOW.line1}\n{LOW.line2}\n")
    tracker = bench.start(
        "track", "--norad-id", "26032,7", "--config", bench.config, "--tle-file", path, "--on-los", "env",
        "--rotator", f"127.0.0.1:{rotator.port}", "--radio", f"127.0.0.1:{free_port()}",
        "--uplink-radio", f"127.0.0.1:{port}", "--start", (EPOCH + timedelta(seconds=second)).isoformat(),
        "--speed", 1e-6,
    )  # fmt: skip
    tracker.logs("pass_started")
    expected_hz = 145.9e6 * (1 + skyfield_view(LOW, second)[3] / LIGHT_KM_S)
    until(lambda: abs(asked(transmitter, "f") - expected_hz) < 1.5)
    assert tracker.logs("radio_fault") and tracker.logs("no_frequency", 2)["norad_ids"] == [7] and tracker.stop() == 0
    assert {"TLECAST_PASS_FREQUENCY_HZ=437000000", "TLECAST_PASS_UPLINK_HZ=145900000"} <= set(tracker.output)
    assert not [line for line in transmitter.lines if "set_ptt" in line]
