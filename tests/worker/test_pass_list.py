"""The list of passes, read back by csv, icalendar and Prometheus's own parser. The orbits are simulated."""

import csv
import io
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from unittest.mock import Mock

import icalendar
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from days import NUMBER, Day, Sgp4Truth, us
from support import Orbit
from tlecast.config import Satellite
from tlecast.errors import InputError
from tlecast.orbit.time import MINUTE_US, iso
from tlecast.orbit.tle import plain_text
from tlecast.worker.health import journal
from tlecast.worker.pass_list import ComingPass
from tlecast.worker.web.timetables import Calendar, chosen_passes, spreadsheet
from tlecast.worker.web.view import View

LOW, HIGH = Sgp4Truth(), Sgp4Truth(Orbit(n=2.006, e=0.7, i=63.4, argp=270.0), 7)
PASS = ComingPass(NUMBER, "A", "gs", iso(us(1)), iso(us(1.2)), 45.0, 12.5, 0.001, False, None)


@pytest.fixture(scope="module")
def day():
    day = Day(satellite=(Satellite(7, groups=("high",)),))
    day.send(0, LOW.table(0, 30, name="LOW"), HIGH.table(0, 30))
    return day


def listed(day, hours=0, **query):
    return chosen_passes(View(day.config, day.pipeline.records, Mock()), query, us(hours))


def events(text):
    return icalendar.Calendar.from_ical(text).events


def moved(one, minutes, length=12):
    return replace(one, aos=iso(us(1) + minutes * MINUTE_US), los=iso(us(1) + (minutes + length) * MINUTE_US))


def test_each_pass_is_listed_once_in_time_order(day):
    rows = list(csv.DictReader(io.StringIO(spreadsheet(listed(day)))))
    assert [row["aos"] for row in rows] == sorted(row["aos"] for row in rows)
    assert [(row["aos"], row["los"], float(row["error_bound_m"])) for row in rows if row["name"] == "LOW"] == [
        (one.start, one.stop, one.error_bound_m) for one in day.choice().passes
    ]
    windows, long = day.choice(norad_id=7).passes, listed(day, CATNR="7")
    assert 0 < len(long) < len(windows) and (long[0].aos, long[-1].los) == (windows[0].start, windows[-1].stop)
    assert all(first.los < second.aos for first, second in pairwise(long))
    assert max(one.error_bound_m for one in long) == max(one.error_bound_m for one in windows)


def test_the_query_narrows_the_list_and_a_pass_stays_until_its_los(day):
    assert listed(day, GROUP="High") == listed(day, CATNR="7", STATION="GS") != listed(day)
    assert listed(day, CATNR="9") == []
    for query in ({"STATION": "nowhere"}, {"CATNR": "x"}, {"FORMAT": "csv"}):
        with pytest.raises(InputError):
            listed(day, **query)
    first, second, *_ = listed(day, CATNR=str(NUMBER))
    los_hours = (datetime.fromisoformat(first.los) - datetime.fromisoformat(iso(us(0)))) / timedelta(hours=1)
    assert [listed(day, los_hours + late, CATNR=str(NUMBER))[0] for late in (-0.01, 0.01)] == [first, second]


def test_the_calendar_covers_each_pass_to_the_second(day):
    passes = listed(day)
    found = events(Calendar().text(passes, us(0)))
    assert len({event["UID"] for event in found}) == len(passes)
    for one, event in zip(passes, found, strict=True):
        aos, los = (datetime.fromisoformat(time).replace(tzinfo=UTC) for time in (one.aos, one.los))
        assert timedelta() <= aos - event.start < timedelta(seconds=1) > event.end - los >= timedelta()
    assert events(Calendar().text([], us(0))) == []


def test_a_pass_keeps_its_uid_when_it_moves_and_no_other_takes_it():
    def uids(calendar, *passes):
        return [str(event["UID"]) for event in events(calendar.text(list(passes), us(0)))]

    calendar = Calendar()
    # A mast splits the first pass in two.
    first = uids(calendar, moved(PASS, 0, 4), moved(PASS, 5, 6), moved(PASS, 100), replace(PASS, station="other"))
    assert len(set(first)) == 4
    assert uids(calendar, moved(PASS, -1, 4), moved(PASS, 4, 6), moved(PASS, 90)) == first[:3]
    later = uids(calendar, moved(PASS, 90), moved(PASS, 190))
    assert later[0] == first[2] and later[1] not in first
    assert uids(Calendar(), moved(PASS, 101)) == first[2:3]


@given(st.text(st.sampled_from('=+-@;,:"\\ \r\n\tN1é한🛰'), min_size=1, max_size=90).map(plain_text).filter(bool))
def test_a_name_stays_text(name):
    one = replace(PASS, name=name, station="-gs")
    text = Calendar().text([one], us(0))
    (event,) = events(text)
    assert event["SUMMARY"] == f"{name} over -gs, 45 deg"
    assert max(len(line.encode()) for line in text.split("\r\n")) <= 75

    _, row = csv.reader(io.StringIO(spreadsheet([one])))
    assert row[1].replace("'", "") == name and len(row) == len(ComingPass.__struct_fields__)
    assert not any(part.lstrip(' "').startswith(tuple("=+-@")) for cell in row for part in cell.split(";"))


def test_the_metrics_give_each_satellites_bound_and_next_aos(day, monkeypatch):
    monkeypatch.setattr(journal, "now_us", lambda: us(0))
    text = generate_latest(journal.Journal(day.config, Mock(), day.pipeline.records).registry).decode()
    values = {
        (one.name, *one.labels.values()): one.value
        for family in text_string_to_metric_families(text)
        for one in family.samples
    }
    coming = next(one for one in day.choice().passes if one.start > iso(us(0)))
    aos_s = datetime.fromisoformat(coming.start).replace(tzinfo=UTC).timestamp()
    assert values["tlecast_next_aos_timestamp_seconds", "26032", "gs"] == pytest.approx(aos_s, abs=1e-3)
    assert values["tlecast_next_pass_error_bound_meters", "26032", "gs"] == coming.error_bound_m
    assert values["tlecast_error_bound_meters", "7"] == day.choice(None, 7).day.error_bound_m
