"""What the console's handlers work with: the topics, and the evidence that was collected last."""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from helios_stream.analysis.incidents.describe import Published
from helios_stream.logs.advice import shown
from helios_stream.review.archive.topic_archive import TopicArchive
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.evidence.model import Evidence
from helios_stream.review.evidence.topic_log import TopicLog
from helios_stream.review.finding import Finding, NotFoundError
from helios_stream.rules import Rule
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.delays import Delays, OffTime
from helios_stream.stream.state.incident_topic import (
    IncidentMessage,
    IncidentTopic,
    last_message,
    need_incidents,
)
from helios_stream.stream.state.state_topic import read_checkpoint
from helios_stream.stream.state.verdict_topic import VerdictTopic

READ_LIMIT_S = 10

_MOST_CACHED = 3
_KEPT_S = 600
_DELAYS_KEPT_S = 10  # Reading them takes a new client, which not every page should wait for.


@dataclass
class _Cached:
    collector: Collector
    has_earlier: bool = False
    read_at: float = field(default_factory=time.monotonic)


class Backend:
    """Every call may block on Kafka and raise KafkaException. Threads may share it. The caller closes it."""

    def __init__(self, kafka: Kafka) -> None:
        self._kafka, self.settings = kafka, kafka.settings
        self.verdicts = VerdictTopic(kafka)
        self._incidents = IncidentTopic(kafka)
        self._archive = TopicArchive(kafka)
        self._log = TopicLog(kafka, self._archive)
        self._cache: dict[Finding, _Cached] = {}
        self._lock = threading.Lock()
        self._delays = (-math.inf, Delays())  # With when they were read.

    def archive(self) -> TopicArchive:
        """Up to date."""
        self._archive.refresh()
        return self._archive

    def delays(self) -> Delays:
        """As of the rank agent's last checkpoint."""
        if time.monotonic() - self._delays[0] > _DELAYS_KEPT_S:
            has_state = self._kafka.partitions(self._kafka.topics.state)
            checkpoint = read_checkpoint(self._kafka, any_settings=True) if has_state else None
            self._delays = (time.monotonic(), checkpoint.delays if checkpoint else Delays())
        return self._delays[1]

    def off_time(self) -> dict[str, OffTime]:
        return self.delays().recent(time.time())

    def open_incidents(self) -> list[IncidentMessage]:
        need_incidents(self._kafka)
        return self._incidents.all()

    def incident(self, name: str) -> Published:
        """Raises NotFoundError."""
        found = next((one for one in self.open_incidents() if one.id == name), None)
        found = found or last_message(self._kafka, name)
        if found and found.incident:
            return found.incident
        raise NotFoundError(
            f"The incident {shown(name, 40)} was withdrawn: it proved wrong, a verdict calls it benign, or "
            "it goes on under another id."
            if found
            else f"There is no incident {shown(name, 40)}. It may be older than the retention, or withdrawn."
        )

    def evidence(self, finding: Finding) -> Evidence:
        with self._lock:
            return self._read(finding, with_earlier=False).evidence(finding)

    def rule(self, finding: Finding, target: str, block: bool) -> Rule:
        with self._lock:
            return self._read(finding, with_earlier=True).rule(finding, target, block)

    def close(self) -> None:
        self._log.close()
        self._archive.close()
        self._incidents.close()
        self.verdicts.close()

    def _read(self, finding: Finding, with_earlier: bool) -> Collector:
        """An entry is out of the cache while it grows, so one that fails halfway is never used."""
        cached = self._cache.pop(finding, None)
        if cached is None or time.monotonic() - cached.read_at > _KEPT_S:
            cached = _Cached(Collector(self.settings, [finding], [finding]))
            self._collect(cached, cached.collector.own_windows)
        if with_earlier and not cached.has_earlier:
            self._collect(cached, cached.collector.earlier_windows)
            cached.has_earlier = True
        self._cache = dict([*self._cache.items(), (finding, cached)][-_MOST_CACHED:])
        return cached.collector

    def _collect(self, cached: _Cached, starts: Sequence[int]) -> None:
        self._log.collect(cached.collector, starts, READ_LIMIT_S)
