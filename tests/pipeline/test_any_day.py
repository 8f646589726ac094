"""Whatever happens in whatever order, the schedule ends as the evidence calls for. The orbits are simulated.

The judge keeps its own list of what was sent, and reads the rules off that.
"""

import random
from itertools import pairwise

import pytest

from days import NORTH, NUMBER, SOUTH, Day, Sgp4Truth, from_datetime_text, miss_m, us
from support import Orbit
from tlecast.orbit.time import iso
from tlecast.pipeline.job import Refinement


class Story:
    def __init__(self, seed):
        self.draw, self.day = random.Random(seed), Day()
        self.hours, self.running, self.sent = 24.0, [], []
        self.made, self.revision = [], 0
        self.truth = Sgp4Truth(Orbit(bstar=1e-4, raan=self.draw.uniform(0, 360), i=self.draw.uniform(70, 99)))
        self.burn_hours = None
        """A burn still to come, which the truth already has."""
        self.last_state_hours, self.served_epochs = None, {}
        self.state()

    def _post(self, message):
        (answer,) = self.day.post(self.hours, message)
        self.sent.append(message)
        revision = self.day.pipeline.records[NUMBER].evidence.revision
        if message.get("type") and revision != self.revision:
            first_hours = (from_datetime_text(message["epochs"][0]) - us(0)) / 3600e6
            self.made.append((message["epochs"], min(first_hours, self.hours)))
        self.revision = revision
        assert answer is None or (answer.type, answer.state_id) == ("tle", message.get("id")), answer

    def _burns(self):
        is_coming = self.burn_hours is not None and self.burn_hours > self.hours
        return [{"epoch": iso(us(self.burn_hours)), "delta_v_m_s": [1.0, 0, 0], "axes": "tnw"}] if is_coming else []

    def state(self):
        self.wait(0.1)
        self._post(self.truth.state(self.hours, id=len(self.sent), bstar=1e-4, burns=self._burns()))
        self.last_state_hours = self.hours

    def table(self):
        start = round(self.hours) + self.draw.choice([-3, -1, 8])
        self._post(self.truth.table(start, start + self.draw.choice([14, 30]), bstar=1e-4))

    def plan_burn(self):
        """Tables that are out must be issued again, with the burn."""
        if self.burn_hours is None or self.burn_hours < self.last_state_hours:
            self.burn_hours = round(self.hours) + self.draw.choice([2, 9]) + 0.5
            self.truth = self.truth.burnt(self.burn_hours, 1.0)
            if any(message.get("type") for message in self.sent):
                self.sent = []
                self._post(self.truth.table(round(self.hours) - 1, round(self.hours) + 45, bstar=1e-4))
            self.state()

    def repeat(self):
        message = self.draw.choice(self.sent[-3:])
        if message.get("type") or message["epoch"] < self.truth.state(self.last_state_hours)["epoch"]:
            self._post(message)

    def wait(self, hours=None):
        self.day.hours = self.hours = round(self.hours + (hours or self.draw.choice([0.3, 2, 7])), 1)

    def step_clock(self):
        self.day.hours = self.hours + self.draw.choice([-30, 48])
        self.start_job()
        self.finish_job()
        self.day.hours, self.served_epochs = self.hours, {}

    def restart(self):
        self.day.restart(self.draw.choice([NORTH, SOUTH]))
        self.running = []
        self.served_epochs.pop("gs", None)

    def start_job(self):
        if job := self.day.next_job():
            self.running.append(job)

    def finish_job(self):
        if self.running:
            self.day.finish(self.running.pop())

    def lose_job(self):
        if self.running:
            self.day.finish(self.running.pop(), Refinement(failure="killed"))

    def check_epochs(self):
        for station in (None, "gs"):
            choice = self.day.choice(station)
            if self.running or (station and not choice.passes) or choice.day.valid_from > iso(us(self.hours + 0.1)):
                continue
            epoch, lines = choice.elements.omm["EPOCH"], choice.elements.line2
            before_epoch, before_lines = self.served_epochs.get(station, ("", None))
            assert epoch > before_epoch or lines == before_lines
            assert epoch <= iso(us(self.hours) + 10**6)
            self.served_epochs[station] = epoch, lines

    def check_settled(self):
        self.finish_job()
        self.day.seconds += 1000
        day, now = self.day.settle(self.hours), iso(us(self.hours))
        schedule = day.pipeline.records[NUMBER].schedule("gs", us(self.hours))
        days, plan = schedule.days, schedule.plans["gs"]
        assert all(before.valid_until == after.valid_from for before, after in pairwise(days))
        assert max(days[0].valid_from, plan.valid_from) <= iso(us(self.hours + 1 / 60))
        assert min(days[-1].valid_until, plan.valid_until) >= iso(us(self.hours + 24))
        assert all(before.stop <= after.start for before, after in pairwise(plan.passes))
        for one in days:
            at = next(k / 10 for k in range(round(10 * self.hours), 10**4) if iso(us(k / 10)) > one.valid_from)
            assert iso(us(at)) > one.valid_until or miss_m(one, self.truth.state(at)) < 3000
        tables = [message["epochs"] for message in self.sent if message.get("type")]
        is_covered = any(iso_of(epochs[0]) <= now < iso_of(epochs[-1]) for epochs in tables)
        # A table rules until a state is newer than it.
        made = [made_hours for epochs, made_hours in self.made if iso_of(epochs[0]) <= now < iso_of(epochs[-1])]
        assert (days[0].kind == "ephemeris") == (is_covered and made[-1] >= self.last_state_hours)

        worker, client, last = day.choice(), day.client.choose(NUMBER, us(self.hours)), day.of_type("tle")[-1]
        assert worker.passes == client.passes and worker.day.line2 == client.day.line2
        assert last.line2 == worker.day.line2
        self.check_epochs()


def iso_of(text):
    return text if "." in text else f"{text}.000000"


EVENTS = {
    "state": 5, "table": 2, "plan_burn": 1, "repeat": 2, "wait": 4, "step_clock": 1, "restart": 1,
    "start_job": 4, "finish_job": 2, "lose_job": 1, "check_settled": 3,
}  # fmt: skip


@pytest.mark.parametrize("seed", range(8))
def test_any_order_of_events(seed):
    story = Story(seed)
    for event in story.draw.choices(list(EVENTS), list(EVENTS.values()), k=40):
        getattr(story, event)()
    story.check_settled()
    seqs = [tle.seq for tle in story.day.of_type("tle")]
    assert seqs == list(range(1, len(seqs) + 1))
