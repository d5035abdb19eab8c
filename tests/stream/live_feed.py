"""Simulated traffic on the real clock, an hour of it to each window, from a shipper that never gives up."""

import json
import threading
import time

from confluent_kafka import Producer

from helios_stream.review.finding import read_time
from tests.support.traffic import HOUR, simulated

WINDOW_S = 5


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
            site = event["host"]
            skew_s = self._clocks.get(site, 0)
            line = json.dumps(event | {"timestamp": int(due) + skew_s}).encode()
            self._producer.produce(self._topic, line, on_delivery=self._report)
            self._producer.poll(0)
            self._sites.add(site)
            self.sent += 1
            if skew_s < 0:
                self.slow_sites.add(site)
            if skew_s > HOUR:
                self.to_be_named.add(site)

    def _report(self, error, _):
        self._errors += [error] * bool(error)
