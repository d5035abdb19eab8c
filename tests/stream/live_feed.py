"""Simulated traffic on the real clock, an hour of it to each window, from a shipper that never gives up."""

import itertools
import json
import threading
import time
from random import Random

from confluent_kafka import Producer

from helios_stream.review.finding import read_time
from tests.support.incidents import probes, request, tries, visit
from tests.support.traffic import HOUR, simulated

WINDOW_S = 5

_LATE_SITE = "late.example"  # Its logs are always two hours behind.
_ATTACKED_SITES = (_LATE_SITE, *(f"attacked-{number}.example" for number in range(11)))
_ATTACKED_SHARE = 0.1


def _attacked(site, rng):
    """A site's requests without end: visits, and one new attacker after another."""
    for number in itertools.count():
        own = {"client": f"203.0.{number // 200}.{number % 200}", "user_agent": f"tool/{number}"}
        attacks = [
            probes(name=f"tool{number}-", **own),
            tries(0, 25, path=f"/app{number % 9}/login", **own)
            + tries(0, number % 2, 200, f"/app{number % 9}/login", **own),
            [request(0, f"/find{number}?q={n} union select 1", 200, 5000 + 90 * n, **own) for n in range(12)],
            [request(0, f"/app{number}/.git/config", 200, 200 + 40 * (number % 30), **own)],
        ]
        visits = [one for _ in range(8) for one in visit(0, f"198.51.100.{rng.randrange(250)}")]
        yield from (one | {"host": site} for one in visits + rng.choice(attacks))


class LiveFeed:
    """It sends from a thread until `stop`. Only a slow clock dates an event before the run `began`."""

    def __init__(self, cluster, topic, seed, seconds):
        hours = seconds // WINDOW_S
        self._traffic = simulated(12, hours, 1500 * hours, seed)
        self._topic, self._errors, self._done = topic, [], threading.Event()
        own = {"enable.idempotence": True, "message.timeout.ms": 0, "reconnect.backoff.max.ms": 2000}
        own |= {"sticky.partitioning.linger.ms": 0, "topic.metadata.refresh.interval.ms": 5000}
        self._producer = Producer(cluster.config | own)
        self._clocks, self._sites = {}, set()
        self.sent, self.slow_sites, self.to_be_named = 0, set(), set()
        self.unsteady_sites = set()  # Their clocks have jumped.
        self._rng, self.has_late_site = Random(seed), False
        self._attacks = [_attacked(site, self._rng) for site in _ATTACKED_SITES]
        self.began = int(time.time()) // WINDOW_S * WINDOW_S
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def set_clock(self, rng, skew_s):
        """One site's server gets this wrong clock. At most two are wrong at a time."""
        self._clocks = dict([*self._clocks.items(), (rng.choice(sorted(self._sites)), skew_s)][-2:])

    def stop(self):
        assert self._thread.is_alive(), "The traffic ran out."
        self._done.set()
        self._thread.join()
        assert self._producer.flush(120) == 0
        assert not self._errors

    def _send(self):
        first = read_time(json.loads(self._traffic[0])["timestamp"]) // HOUR * HOUR
        for event in map(json.loads, self._traffic):
            due = self.began + (read_time(event["timestamp"]) - first) * WINDOW_S / HOUR
            if self._done.wait(max(due - time.time(), 0)):
                return
            self._sites.add(site := event["host"])
            self._produce(event, due, skew_s := self._clocks.get(site, 0))
            if skew_s:
                self.unsteady_sites.add(site)
            if self._rng.random() < _ATTACKED_SHARE:
                event = next(self._rng.choice(self._attacks[not self.has_late_site :]))
                self._produce(event, due, -2 * HOUR * (event["host"] == _LATE_SITE))

    def _produce(self, event, due, skew_s):
        line = json.dumps(event | {"timestamp": int(due) + skew_s}).encode()
        self._producer.produce(self._topic, line, on_delivery=self._report)
        self._producer.poll(0)
        self.sent += 1
        if skew_s < 0:
            self.slow_sites.add(event["host"])
        if skew_s > HOUR:
            self.to_be_named.add(event["host"])

    def _report(self, error, _):
        self._errors += [error] * bool(error)
