"""Finds how far all workers together have counted the log topic."""

import time
from collections.abc import Callable, Mapping

from helios_stream.live.watch.engine import Horizon
from helios_stream.stream.kafka.clients import Kafka

_PAUSE_S = 0.25  # Small beside a step, and it keeps an idle worker from asking Kafka all the time.


class HorizonFinder:
    """One thread calls `step`. Any thread may read `horizon` and `used`."""

    def __init__(
        self, kafka: Kafka, topic: str, short_of: Callable[[Mapping[int, int]], dict[int, int]]
    ) -> None:
        self._kafka, self._topic, self._short_of = kafka, topic, short_of
        self._asked_at = 0.0
        self._uncounted: dict[int, int] = {}
        self.horizon: Horizon | None = None
        self.used: set[int] = set()  # The partitions that ever had signals.

    def step(self) -> None:
        time.sleep(_PAUSE_S)
        now, present = time.time(), self._kafka.ends(self._topic)
        if not self._uncounted:
            self._asked_at, self._uncounted = now, present
        # The topic may have been cut short, or made again.
        self._uncounted = {
            one: min(end, present[one]) for one, end in self._uncounted.items() if one in present
        }
        uncounted = self._short_of(self._uncounted)
        # A transaction's offsets may show before its messages do, so open transactions are waited for too.
        ends = self._kafka.ends(self._kafka.topics.signals, stable=False)
        self.used = {partition for partition, end in ends.items() if end}
        self._uncounted = uncounted
        if not uncounted:
            self.horizon = Horizon(self._asked_at, ends)
