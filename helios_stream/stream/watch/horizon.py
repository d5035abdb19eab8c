"""Tells a silent site from one whose logs have not been counted yet."""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from helios_stream.stream.kafka.clients import Kafka

_PAUSE_S = 0.25  # Small beside a step, and it keeps an idle worker from asking Kafka all the time.


class Mark(NamedTuple):
    """All that was on the log topic `at` this time is on the signals topic, before these `ends`."""

    at: float
    ends: Mapping[int, int]


class Horizon:
    """One thread calls `step`, and any may read `mark` and `used`: the partitions that ever had signals."""

    def __init__(
        self, kafka: Kafka, topic: str, short_of: Callable[[Mapping[int, int]], dict[int, int]]
    ) -> None:
        self._kafka, self._topic, self._short_of = kafka, topic, short_of
        self._asked_at = 0.0
        self._uncounted: dict[int, int] = {}
        self.mark: Mark | None = None
        self.used: set[int] = set()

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
            self.mark = Mark(self._asked_at, ends)
