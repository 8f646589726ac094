"""The planner over hundreds of passes, and the sharing of one antenna."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from antenna_bench import apart_deg, boresight, direction
from support import EPOCH, Orbit
from tlecast.config import Config, Station
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.time import DAY_US, SECOND_US, julian, parse_utc
from tlecast.pointing.look_angles import look_angles
from tlecast.pointing.mounts import axes_deg
from tlecast.pointing.visibility import visibilities
from tlecast_clients.rotator.path import plan_for_mount, plan_path, resting_place
from tlecast_clients.rotator.rotctld import Limits, Position
from tlecast_clients.rotator.schedule import Sighting, allot

START_US, IERS = parse_utc(EPOCH.isoformat()), Config().iers
GS232, GS232_SOUTH, FLIPPING, PLAIN = (
    Limits(0, 450, 0, 180), Limits(180, 630, 0, 180), Limits(0, 360, 0, 180), Limits(0, 360, 0, 90),
)  # fmt: skip


def passes_of(orbit, latitude_deg, days, step_s=1):
    station = Station("site", latitude_deg, 127.0)

    def track(epochs_us):
        return sgp4_track(orbit.record, julian(epochs_us))

    for seen in visibilities(track, station, START_US, START_US + days * DAY_US, IERS):
        epochs_us = np.arange(seen.aos_us, seen.los_us + 1, step_s * SECOND_US)
        yield epochs_us, *look_angles(station, epochs_us, track(epochs_us), IERS)[:2]


@pytest.fixture(scope="module")
def passes():
    sites = (Orbit(), 36.0, 25), (Orbit(n=15.5, i=51.6), 48.0, 20), (Orbit(n=15.1, i=97.5), -72.0, 8)
    found = [one for site in sites for one in passes_of(*site)]
    assert len(found) > 350 and sum(elevation.max() > 85 for *_, elevation in found) >= 8
    return found


def errors_deg(path, azimuth, elevation):
    return apart_deg(direction(path.azimuth_deg, path.elevation_deg), direction(azimuth, elevation))


def fits_unbroken(azimuth, limits):
    """By trying every half turn that the rotator has."""
    unbroken, step = np.unwrap(azimuth, period=360), 180 if limits.max_elevation_deg == 180 else 360
    return any(
        limits.min_azimuth_deg <= unbroken.min() + shift and unbroken.max() + shift <= limits.max_azimuth_deg
        for shift in range(-720, 721, step)
    )


@pytest.mark.parametrize(
    "limits", [GS232, GS232_SOUTH, FLIPPING, PLAIN, Limits(0, 450, 0, 90), Limits(-180, 180, 0, 90)], ids=str
)
def test_no_pass_unwinds_or_outruns_the_motor_where_a_path_without_that_exists(passes, limits):
    for epochs_us, azimuth, elevation in passes:
        path = plan_path(epochs_us, azimuth, elevation, limits, 6.0)
        assert limits.min_azimuth_deg <= path.azimuth_deg.min() and path.azimuth_deg.max() <= limits.max_azimuth_deg
        worst_deg, steps_deg = errors_deg(path, azimuth, np.maximum(elevation, 0)).max(), abs(np.diff(path.azimuth_deg))
        assert path.miss_deg == pytest.approx(worst_deg, abs=1e-5)
        if path.mode == "unwinding":
            assert limits.max_elevation_deg == 90 and not fits_unbroken(azimuth, limits)
            assert (steps_deg > 180).sum() == 1
            continue
        assert (
            steps_deg.max() < 6.001
            and abs(np.diff(path.elevation_deg)).max() < 2
            and worst_deg < (10 if limits.max_elevation_deg == 90 else 3)
        )
        if elevation.max() < 80 and fits_unbroken(azimuth, limits):
            assert worst_deg < 0.1


@pytest.mark.parametrize("limits", [GS232, FLIPPING, Limits(0, 450, 0, 90)], ids=str)
def test_a_new_tle_in_the_middle_of_a_pass_never_turns_the_antenna_round(passes, limits):
    for epochs_us, azimuth, elevation in [one for one in passes if one[2].max() > 70] + passes[::12]:
        first = plan_path(epochs_us, azimuth, elevation, limits, 6.0)
        top = int(elevation.argmax())
        for index in () if first.mode == "unwinding" else (1, top - 20, top - 2, top + 3, top + 20, len(azimuth) - 9):
            index = min(max(index, 0), len(azimuth) - 5)
            # The satellite is two seconds, or 15 km, further along than was thought.
            rest = epochs_us[index:-2], azimuth[index + 2 :], elevation[index + 2 :]
            position = first.at(int(epochs_us[index]))
            second = plan_path(*rest, limits, 6.0, position)
            assert second.mode != "unwinding" and second.miss_deg < first.miss_deg + 3
            assert abs(np.subtract(second.at(int(epochs_us[index])), position)).max() < 90


def test_starting_the_swing_early_beats_chasing_the_satellite_through_the_zenith(passes):
    epochs_us, azimuth, elevation = max(passes, key=lambda one: one[2].max())
    chasing = [azimuth[0]]
    for wanted in np.unwrap(azimuth, period=360)[1:]:
        chasing.append(chasing[-1] + np.clip(wanted - chasing[-1], -6, 6))
    chasing_deg = apart_deg(direction(np.array(chasing), elevation), direction(azimuth, elevation)).max()
    assert plan_path(epochs_us, azimuth, elevation, Limits(-180, 540, 0, 90), 6.0).miss_deg < chasing_deg / 2


def test_a_satellite_that_circles_the_station_unwinds_only_at_the_end_of_the_range():
    epochs_us, azimuth = np.arange(1500) * 20 * SECOND_US, (100.0 + 0.5 * np.arange(1500)) % 360
    path = plan_path(epochs_us, azimuth, np.full(1500, 40.0), GS232, 6.0)
    assert path.azimuth_deg[:-1][np.diff(path.azimuth_deg) < 0].tolist() == [450.0, 450.0]
    assert path.miss_deg < 1e-6 and not 90.6 < path.at(int(epochs_us[700]) + 9 * SECOND_US).azimuth_deg < 450


def test_a_rotator_without_elevation_or_with_a_narrow_range_does_what_it_can(passes):
    for epochs_us, azimuth, elevation in passes[:40]:
        flat = plan_path(epochs_us, azimuth, elevation, Limits(-180, 540, 0, 0), 6.0)
        assert flat.mode == "direct" and not flat.elevation_deg.any()
        narrow = plan_path(epochs_us, azimuth, elevation, Limits(90, 270, 0, 90), 6.0)
        reachable = (azimuth > 90) & (azimuth < 270) & (elevation.max() < 80)
        assert narrow.azimuth_deg[reachable] == pytest.approx(azimuth[reachable])


@pytest.mark.parametrize("mount", ["xeyn", "xsye"])
def test_an_xy_mount_follows_every_pass_and_never_outruns_its_motor(passes, mount):
    for epochs_us, azimuth, elevation in passes:
        axes = axes_deg(Station("site", 0.0, 0.0, mount=mount), azimuth, elevation)
        path = plan_for_mount(mount, epochs_us, axes, Limits(-90, 90, -90, 90), 6.0)
        missed_deg = apart_deg(boresight(mount, path.azimuth_deg, path.elevation_deg), direction(azimuth, elevation))
        assert abs(np.diff([path.azimuth_deg, path.elevation_deg])).max() < 6.001
        assert path.miss_deg == pytest.approx(missed_deg.max(), abs=1e-5)
        assert missed_deg.max() < 1.4 and missed_deg[elevation > 3].max(initial=0) < 1e-6


def test_x_waits_at_its_limit_and_never_goes_round_through_the_ground():
    x_deg, epochs_us = np.linspace(-80, 80, 161), np.arange(161) * SECOND_US
    path = plan_for_mount("xeyn", epochs_us, (x_deg, 0 * x_deg), Limits(0, 360, -90, 90), 6.0)
    assert path.azimuth_deg == pytest.approx(np.maximum(x_deg, 0)) and path.miss_deg == pytest.approx(80)


@pytest.mark.parametrize("latitude_deg", [40.0, -40.0])
@pytest.mark.parametrize("limits", [Limits(-180, 180, -90, 90), Limits(-360, 360, -120, 120)], ids=str)
def test_an_equatorial_mount_passes_either_pole_without_outrunning_its_motor(passes, latitude_deg, limits):
    station, eased = Station("site", latitude_deg, 0.0, mount="hadec"), 0
    for epochs_us, azimuth, elevation in passes:
        hour_angle, declination = axes_deg(station, azimuth, elevation)
        path = plan_for_mount("hadec", epochs_us, (hour_angle, declination), limits, 6.0)
        beam = boresight("hadec", path.azimuth_deg, path.elevation_deg, latitude_deg)
        assert path.miss_deg == pytest.approx(apart_deg(beam, direction(azimuth, elevation)).max(), abs=1e-5)
        assert abs(path.azimuth_deg).max() <= limits.max_azimuth_deg and abs(path.elevation_deg).max() <= 90
        if path.mode == "unwinding":
            assert limits.max_azimuth_deg == 180 and abs(np.diff(hour_angle)).max() > 180
        else:
            assert abs(np.diff(path.azimuth_deg)).max() < 6.001 and path.miss_deg < 10
            eased += abs(np.diff(np.unwrap(hour_angle, period=360))).max() > 6
    assert eased > 3


def test_the_antenna_parks_by_the_shortest_way():
    assert resting_place(Position(10, 90), GS232, Position(400, 5)) == (370, 90)
    assert resting_place(Position(10, 90), GS232, Position(100, 5)) == (10, 90)
    assert resting_place(Position(100, 95), Limits(180, 630, 0, 90), None) == (460, 90)


def shared(passes, priorities, following=None, now_s=0):
    sightings = [Sighting(number, aos * SECOND_US, los * SECOND_US, None, None) for number, aos, los in passes]
    slots = allot(sightings, priorities, now_s * SECOND_US, 60 * SECOND_US, following)
    return [(slot.sighting.norad_id, slot.start_us // SECOND_US, slot.stop_us // SECOND_US) for slot in slots]


def test_overlaps_are_settled_by_priority_and_then_by_who_is_first():
    assert shared([(1, 0, 600), (2, 300, 900)], {}) == [(1, 0, 600), (2, 600, 900)]
    assert shared([(1, 0, 600), (2, 300, 900)], {2: 1}) == [(1, 0, 240), (2, 300, 900)]
    assert shared([(1, 0, 9000), (2, 300, 900)], {1: -1}) == [(1, 0, 240), (2, 300, 900), (1, 900, 9000)]
    assert shared([(1, 0, 600), (2, 300, 630)], {}) == [(1, 0, 600)]
    assert shared([(2, 300, 630)], {}, now_s=601) == []
    assert shared([(1, 0, 600), (2, 0, 900)], {}, following=2, now_s=100) == [(2, 100, 900)]
    assert shared([(1, 0, 600), (2, 300, 900)], {2: 1}, following=1, now_s=230) == [(1, 230, 240), (2, 300, 900)]


@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(5, 900), st.integers(-2, 2)), min_size=1, max_size=8))
def test_slots_never_overlap_and_no_pass_yields_to_a_lower_priority(drawn):
    passes = [(number, aos, aos + length) for number, (aos, length, _) in enumerate(drawn)]
    priorities = {number: priority for number, (*_, priority) in enumerate(drawn)}
    slots = shared(passes, priorities)
    assert all(earlier[2] <= later[1] for earlier, later in pairwise(slots))
    for number, aos, los in passes:
        assert all(aos <= start < stop <= los for owner, start, stop in slots if owner == number)
        rivals = [one for one in passes if one[0] != number and priorities[one[0]] >= priorities[number]]
        assert (number, aos, los) in slots or any(start - 60 < los and stop > aos for _, start, stop in rivals)
