"""A ground station's days against the pure pipeline: simulated orbits, a clock that the test sets, and antennas."""

import math
import sqlite3
from datetime import timedelta
from functools import cache

import msgpack
import numpy as np
from sgp4.api import Satrec

import tlecast
from support import EPOCH, Orbit, pushed, table_of
from tlecast.intake.message import Intake
from tlecast.orbit.time import from_datetime, iso
from tlecast.pipeline.core import Pipeline
from tlecast.pipeline.dispatcher import Dispatcher
from tlecast.pipeline.record import encode
from tlecast.pipeline.refine import refine
from tlecast.pointing.choice import choose
from tlecast.worker.store_rows import SCHEMA, Written, read_records, write_record
from tlecast_clients.holdings import Holdings

NORTH = tlecast.Station("gs", 60.0, 10.0, min_elevation_deg=5.0)
SOUTH = tlecast.Station("gs", -35.0, 150.0, min_elevation_deg=5.0)
NUMBER = 26032


def us(hours):
    return from_datetime(EPOCH) + round(hours * 3600) * 10**6


class Sgp4Truth:
    """A simulated satellite that follows SGP4, with impulses along its track."""

    def __init__(self, orbit=None, norad_id=NUMBER):
        self.pieces, self.norad_id = [(-math.inf, orbit or Orbit(bstar=1e-4))], norad_id

    def burnt(self, hours, along_m_s):
        other = Sgp4Truth(norad_id=self.norad_id)
        after = tlecast.convert(pushed(self.state(hours, bstar=self.pieces[0][1].bstar), along_m_s))
        other.pieces = [*self.pieces, (hours, Orbit.of_omm(after.omm))]
        return other

    def state(self, hours, **more):
        orbit = next(orbit for start, orbit in reversed(self.pieces) if start <= hours)
        moment = EPOCH + timedelta(seconds=round(hours * 3600))
        return orbit.state((moment - orbit.epoch) / timedelta(minutes=1), self.norad_id) | more

    def table(self, start, stop, **more):
        hours = np.arange(round(start * 30), round(stop * 30) + 1) / 30
        rows = [self.state(hour) for hour in hours]
        for at, _ in self.pieces[1:]:
            if start < at <= stop:
                before = Sgp4Truth(norad_id=self.norad_id)
                before.pieces = [piece for piece in self.pieces if piece[0] < at]
                rows.insert(
                    next(k for k, row in enumerate(rows) if row["epoch"] >= self.state(at)["epoch"]), before.state(at)
                )
        return table_of(rows, **more)


class FlownTruth:
    """A simulated satellite flown by brahe, with other settings than the product's. Its states are in GCRF."""

    def __init__(self, rows):
        self.rows, self.norad_id = rows, NUMBER

    @classmethod
    @cache
    def low(cls):
        first = Orbit(n=14.9, i=97.7).state()
        return cls(_fly(np.array(first["position_km"] + first["velocity_km_s"]), 0, 110))

    @cache  # noqa: B019
    def burnt(self, hours, along_m_s):
        at = round(hours * 30)
        vector = self.rows[at].copy()
        vector[3:] *= 1 + along_m_s / 1e3 / np.linalg.norm(vector[3:])
        return FlownTruth(np.vstack([self.rows[:at], _fly(vector, hours, 30)]))

    def state(self, hours, **more):
        step = round(hours * 30)
        vector, epoch = self.rows[step].tolist(), iso(us(step / 30))
        state = {"norad_id": NUMBER, "epoch": epoch, "time_scale": "UTC", "frame": "GCRF"}
        return state | {"position_km": vector[:3], "velocity_km_s": vector[3:]} | more

    def table(self, start, stop, **more):
        return table_of([self.state(step / 30) for step in range(round(start * 30), round(stop * 30) + 1)], **more)


def _fly(vector, start_hours, hours):
    import astropy_iers_data
    import brahe

    brahe.set_global_eop_provider(brahe.FileEOPProvider.from_standard_file(astropy_iers_data.IERS_A_FILE, True, "Hold"))
    brahe.set_global_space_weather_provider(brahe.StaticSpaceWeatherProvider.from_values(3.0, 15.0, 140.0, 140.0, 80))
    value, bodies = brahe.ParameterSource.value, (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
    forces = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=50, order=50, parallel=brahe.ParallelMode.Never),
        drag=brahe.DragConfiguration(brahe.AtmosphericModel.NRLMSISE00, value(0.01), value(1.0)),
        third_body=[brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision) for body in bodies],
        mass=value(1.0),
    )
    epoch = brahe.Epoch.from_datetime(*EPOCH.timetuple()[:5], 0.0, 0.0, brahe.TimeSystem.UTC) + 3600.0 * start_hours
    fixed = brahe.IntegratorConfig(abs_tol=1e3, rel_tol=1.0, initial_step=120.0, max_step=120.0)
    method = brahe.NumericalPropagationConfig(brahe.IntegrationMethod.RKF78, fixed, brahe.VariationalConfig())
    propagator, rows = brahe.NumericalOrbitPropagator(epoch, 1e3 * vector, method, forces), [vector]
    for step in range(1, hours * 30 + 1):
        propagator.propagate_to(epoch + 120.0 * step)
        rows.append(propagator.current_state() / 1e3)
    return np.array(rows)


def miss_m(lines, state):
    """By python-sgp4."""
    seen = Intake(tlecast.Config()).state(state)
    day, rest_us = divmod(seen.epoch_us, 86400 * 10**6)
    position = Satrec.twoline2rv(lines.line1, lines.line2).sgp4(day + 2440587.5, rest_us / 86400e6)[1]
    return 1e3 * math.dist(position, seen.teme[:3])


class Day:
    """A worker without its sockets, and a client that follows its messages. Times are hours after `EPOCH`."""

    def __init__(self, forecast=False, station=NORTH, **settings):
        self.settings = {"forecast": forecast, **settings}
        self.hours, self.seconds, self.heard, self.client = 0.0, 0.0, [], Holdings()
        self._start(station, [])

    def _start(self, station, records):
        self.config = tlecast.Config(station=(station,), **self.settings)
        self.pipeline = Pipeline(self.config)
        self.pipeline.restore(records)
        self.dispatcher = Dispatcher(self.pipeline, self.config)

    def restart(self, station=None):
        """Through the store's own format."""
        database, faults = sqlite3.connect(":memory:"), []
        for statement in SCHEMA:
            database.execute(statement)
        for record in self.pipeline.records.values():
            write_record(database, record, Written())
        self._start(station or self.config.station[0], read_records(database, faults).values())
        database.close()
        assert faults == []
        return self

    def _hear(self, messages):
        for message in messages:
            self.heard.append(message)
            self.client.take(msgpack.unpackb(encode(message)))
        return messages

    def post(self, hours, *messages):
        """The answers, with no work done but the hearings that they wait for."""
        self.hours = hours
        answers = self.dispatcher.accept(map(Intake(self.config).read, messages), us(hours))
        self._hear([one for answer in answers if answer.message for one in (answer.message, *answer.also)])
        late = []
        for norad_id in {answer.state.norad_id for answer in answers if answer.outcome == "waiting"}:
            while self.pipeline.records[norad_id].waiting.items:
                job = self.pipeline.hearing_for(norad_id)
                late += (heard := self.pipeline.after_hearing(job, refine(job), us(hours)))
                self._hear([one for answer in heard if answer.message for one in (answer.message, *answer.also)])
        late = iter(late)
        return [(next(late) if answer.outcome == "waiting" else answer).message for answer in answers]

    def send(self, hours, *messages):
        """The last answer, once work has settled after each."""
        for message in messages:
            (answer,) = self.post(hours, message)
            self.settle()
        return answer

    def next_job(self):
        self._hear(self.dispatcher.advance(us(self.hours), self.seconds))
        return self.dispatcher.next_job(us(self.hours))

    def finish(self, job, result=None):
        result = result or refine(job)
        assert result.failure is None or not result.is_unfit, result.failure
        return self._hear(self.dispatcher.finish(job, result, us(self.hours), self.seconds))

    def settle(self, hours=None):
        self.hours = self.hours if hours is None else hours
        for _ in range(100):
            if (job := self.next_job()) is None:
                return self
            self.finish(job)
        raise AssertionError("work never settles")

    def choice(self, station="gs", norad_id=NUMBER):
        return choose(self.pipeline.records[norad_id].schedule(station, us(self.hours)), station, us(self.hours))

    def of_type(self, kind):
        return [message for message in self.heard if message.type == kind]

    def follow(self, truth, *times, pass_m=300.0, day_m=3000.0):
        """Go to the first pass after each time, and check every way out on it."""
        for hours in times:
            coming = self.settle(hours).choice().passes[0]
            start, stop = ((from_datetime_text(text) - us(0)) / 3600e6 for text in (coming.start, coming.stop))
            middle = round((max(start, hours) + stop) * 15) / 30
            state = truth.state(self.settle(middle).hours)
            worker, client = self.choice(), self.client.choose(NUMBER, us(middle))
            assert miss_m(worker.elements, state) < pass_m and miss_m(client.elements, state) < pass_m
            days = worker.day, client.day, self.of_type("tle")[-1]
            assert max(miss_m(day, state) for day in days) < day_m and not worker.past_window


def from_datetime_text(text):
    return from_datetime(EPOCH.fromisoformat(text))
