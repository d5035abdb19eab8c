"""What the console's handlers work with: the topics, and the last few readings of the log."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from helios_stream.review.archive.topic_archive import TopicArchive
from helios_stream.review.evidence.collector import Gathering
from helios_stream.review.evidence.model import Evidence
from helios_stream.review.evidence.topic_log import TopicLog
from helios_stream.review.finding import Finding
from helios_stream.rules import Rule
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.verdict_topic import VerdictTopic

READ_LIMIT_S = 10

_READINGS_KEPT = 3
_KEPT_S = 600


@dataclass
class _Reading:
    gathering: Gathering
    has_earlier: bool = False
    read_at: float = field(default_factory=time.monotonic)


class Desk:
    """Every call may block on Kafka and raise KafkaException. Threads may share it. The caller closes it."""

    def __init__(self, kafka: Kafka) -> None:
        self.settings = kafka.settings
        self.verdicts = VerdictTopic(kafka)
        self._archive = TopicArchive(kafka)
        self._log = TopicLog(kafka, self._archive)
        self._readings: dict[Finding, _Reading] = {}
        self._lock = threading.Lock()

    def archive(self) -> TopicArchive:
        """Up to date."""
        self._archive.refresh()
        return self._archive

    def evidence(self, finding: Finding) -> Evidence:
        with self._lock:
            return self._read(finding, with_earlier=False).evidence(finding)

    def rule(self, finding: Finding, target: str, block: bool) -> Rule:
        with self._lock:
            return self._read(finding, with_earlier=True).rule(finding, target, block)

    def close(self) -> None:
        self._log.close()
        self._archive.close()
        self.verdicts.close()

    def _read(self, finding: Finding, with_earlier: bool) -> Gathering:
        """A reading is out of the cache while it grows, so one that fails halfway is never used."""
        reading = self._readings.pop(finding, None)
        if reading is None or time.monotonic() - reading.read_at > _KEPT_S:
            reading = _Reading(Gathering(self.settings, [finding], [finding]))
            self._gather(reading, reading.gathering.own_windows)
        if with_earlier and not reading.has_earlier:
            self._gather(reading, reading.gathering.earlier_windows)
            reading.has_earlier = True
        self._readings = dict([*self._readings.items(), (finding, reading)][-_READINGS_KEPT:])
        return reading.gathering

    def _gather(self, reading: _Reading, starts: Sequence[int]) -> None:
        self._log.gather(reading.gathering, starts, READ_LIMIT_S)
