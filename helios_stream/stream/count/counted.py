"""Says which partitions of the log topic are yet to be counted up to given offsets, by whichever worker."""

import time
from collections.abc import Mapping

from helios_stream.stream.count.offsets import GROUP
from helios_stream.stream.count.source import LogSource
from helios_stream.stream.kafka.clients import Kafka

_ASK_EVERY_S = 0.25  # A few times for each commit of another worker.


class Counted:
    """For one thread. It may block on Kafka, and raise KafkaException."""

    def __init__(self, kafka: Kafka, topic: str, source: LogSource) -> None:
        self._kafka, self._topic, self._source = kafka, topic, source
        self._asked_at = 0.0

    def short_of(self, ends: Mapping[int, int]) -> dict[int, int]:
        """Those of the ends that have not been reached."""
        assignment = self._source.assignment
        if assignment is None or assignment.lost:  # The rank agent must hear of a loss first.
            return dict(ends)
        offsets = dict(assignment.offsets)
        if (elsewhere := ends.keys() - offsets.keys()) and time.monotonic() - self._asked_at >= _ASK_EVERY_S:
            self._asked_at = time.monotonic()
            offsets |= self._kafka.committed(GROUP, self._topic, elsewhere)
        return {number: end for number, end in ends.items() if offsets.get(number, -1) < end}
