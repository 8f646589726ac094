"""Following one of two workers. The orbits are simulated."""

import msgpack

from days import NUMBER, Day, Sgp4Truth, us
from tlecast.messages import topic_of
from tlecast.pipeline.record import encode
from tlecast_clients.holdings import Holdings
from tlecast_clients.leaders import Following

COAST = Sgp4Truth()
BURNT = COAST.burnt(40, 1.0)


class Client:
    def __init__(self):
        self.following, self.holdings, self.given, self.now_s = Following(), Holdings(), [], 0.0

    def _take(self, messages):
        self.given += messages
        for message in messages:
            self.holdings.take(message)

    def hears(self, worker):
        for message in worker.heard:
            payload = encode(message)
            self._take(
                self.following.take(worker, topic_of(message), hash(payload), msgpack.unpackb(payload), self.now_s)
            )
        worker.heard.clear()

    def follows(self, worker, *sound):
        """Whether, some seconds later, it points as that worker says."""
        self.now_s += 5.0
        self._take(self.following.review(sound, self.now_s))
        ours, theirs = self.holdings.choose(NUMBER, us(worker.hours)), worker.choice()
        return bool(ours.passes) and (ours.passes, ours.day.line2) == (theirs.passes, theirs.day.line2)


def test_a_standby_that_lags_takes_nothing_away_and_repeats_nothing():
    main, spare, client = Day(), Day(), Client()
    inputs = COAST.table(35, 80), COAST.state(36)
    main.send(36, *inputs)
    client.hears(main)
    given = len(client.given)
    spare.post(36, *inputs)
    client.hears(spare)
    assert client.follows(main, main, spare) and len(client.given) == given
    client.hears(spare.settle())
    assert client.follows(spare, spare)


def test_a_standby_that_missed_a_table_does_not_lead_while_the_main_worker_lives():
    main, spare, client = Day(), Day(), Client()
    for worker in (main, spare):
        worker.send(36, COAST.table(35, 80))
    main.send(37, BURNT.table(34, 80))
    client.hears(spare), client.hears(main)
    assert client.follows(main, main, spare)
    client.hears(spare.settle(45)), client.hears(main.settle(45))
    assert client.follows(main, main, spare)


def test_a_worker_that_lives_but_has_stopped_rolling_or_hearing_is_left():
    main, spare, client = Day(), Day(), Client()
    for worker in (main, spare):
        worker.send(36, COAST.state(24), COAST.state(36))
        client.hears(worker)
    client.hears(spare.settle(45))
    assert client.follows(spare, main, spare)
    main.send(46, BURNT.state(46))
    client.hears(main)
    assert client.follows(main, main, spare)
