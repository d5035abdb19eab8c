"""What the console's handlers work with: the topics, and the evidence that was collected last."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.state.delays import Delays, OffTime
from helios_stream.logs.cautions import Cautions
from helios_stream.logs.reader import Reader
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.evidence.model import Evidence
from helios_stream.review.evidence.selection import Subject
from helios_stream.review.evidence.trail import Trail
from helios_stream.review.finding import Finding
from helios_stream.review.hidden import Hidden, hidden_by
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.review.incidents.triage import Standings
from helios_stream.rules import Options, Rule
from helios_stream.stream.count.sample import sample_topic
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.results.topic_archive import TopicArchive
from helios_stream.stream.results.topic_incidents import TopicIncidents
from helios_stream.stream.results.topic_log import TopicLog
from helios_stream.stream.state.decision_topics import TriageTopic, VerdictTopic
from helios_stream.stream.state.incident_topic import (
    IncidentMessage,
    IncidentTopic,
    need_incidents,
)
from helios_stream.stream.state.state_topic import read_checkpoint

_READ_LIMIT_S, _RULE_LIMIT_S = 10, 30  # A person is waiting, and the agents share the processor.
_MOST_CACHED = 8
_SAMPLE_BYTES = 2 << 20  # Some thousand lines, which take a moment to read.
_KEPT_S = 600
_DELAYS_KEPT_S = 10  # Reading them takes a new client, which not every page should wait for.


@dataclass
class _Cached:
    collector: Collector
    read_at: float = field(default_factory=time.monotonic)


class Backend:
    """Every call may block on Kafka and raise KafkaException. Threads may share it. The caller closes it."""

    def __init__(self, kafka: Kafka) -> None:
        self._kafka, self.settings = kafka, kafka.settings
        self.verdicts, self.triage = VerdictTopic(kafka), TriageTopic(kafka)
        self._incidents, self._all_incidents = IncidentTopic(kafka), TopicIncidents(kafka)
        self._archive = TopicArchive(kafka)
        self._log = TopicLog(kafka, self._archive)
        self._cache: dict[tuple[str, Subject], _Cached] = {}
        self._lock = threading.Lock()
        self._delays = (-math.inf, Delays())  # With when they were read.
        self._cautions = (-math.inf, Cautions(self.settings))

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

    def cautions(self) -> Cautions:
        """What the log topic's newest lines show. An empty topic is looked at again soon."""
        read_at, cautions = self._cautions
        topic = self.settings.topic
        if topic and time.monotonic() - read_at > (_KEPT_S if cautions.requests else _DELAYS_KEPT_S):
            self._cautions, cautions = (time.monotonic(), cautions), Cautions(self.settings)
            if self._kafka.partitions(topic):
                sample = sample_topic(self._kafka, topic, _SAMPLE_BYTES)
                reader = Reader(self.settings, [self.settings.entity], ["client_ip"])
                cautions.note(reader.read(sample.lines, None, sample.partitions))
            self._cautions = (time.monotonic(), cautions)
        return cautions

    def off_time(self) -> dict[str, OffTime]:
        return self.delays().recent(time.time())

    def open_incidents(self) -> list[IncidentMessage]:
        need_incidents(self._kafka)
        return self._incidents.all()

    def incidents(self, needed: bool = False) -> IncidentIndex:
        """Up to date. If they are `needed`, it is an error that the pipeline has none."""
        if needed:
            need_incidents(self._kafka)
        return self._all_incidents.index()

    def has_incidents(self) -> bool:
        return self._all_incidents.is_there()

    def standings(self) -> Standings:
        return Standings(self.triage.triage())

    def hidden_by(self, verdicts: Sequence[Verdict]) -> Hidden:
        return hidden_by(verdicts, self.archive().all_episodes(), self.incidents())

    def check_verdicts(self, verdicts: Sequence[Verdict]) -> None:
        """Raises HeliosError if they would hide a high incident."""
        hidden_by(verdicts, [], self.incidents()).check()

    def evidence(self, finding: Finding) -> Evidence:
        with self._lock:
            return self._read(("evidence", finding), lambda: Collector(self.settings, [finding])).evidence(
                finding
            )

    def trail(self, subject: Listed | Followed) -> Trail:
        with self._lock:
            return self._read(("trail", subject), lambda: Collector(self.settings, trails=[subject])).trail(
                subject
            )

    def rule(self, subject: Finding | Listed, options: Options) -> Rule:
        def collector() -> Collector:
            return Collector(self.settings, rules=[subject], known=self.incidents())

        with self._lock:
            return self._read(("rule", subject), collector).rule(subject, options)

    def close(self) -> None:
        for one in (
            self._log,
            self._archive,
            self._incidents,
            self._all_incidents,
            self.verdicts,
            self.triage,
        ):
            one.close()

    def _read(self, key: tuple[str, Subject], make: Callable[[], Collector]) -> Collector:
        """One that fails halfway is never kept. Only one rule's is, as it holds the entity's requests."""
        cached = self._cache.pop(key, None)
        if cached is None or time.monotonic() - cached.read_at > _KEPT_S:
            self._cache = {
                other: one for other, one in self._cache.items() if not other[0] == key[0] == "rule"
            }
            self.archive()
            cached = _Cached(make())
            self._log.collect(cached.collector, _RULE_LIMIT_S if key[0] == "rule" else _READ_LIMIT_S)
        self._cache = dict([*self._cache.items(), (key, cached)][-_MOST_CACHED:])
        return cached.collector
