"""What the console and the commands read, wherever it is kept: in a pipeline's topics, or in a scan."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol

from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import HeliosError
from helios_stream.live.clock import Clock
from helios_stream.live.count.lines import MessageLines
from helios_stream.live.state.delays import Delays, OffTime
from helios_stream.live.state.incident_message import IncidentMessage
from helios_stream.logs.cautions import Cautions
from helios_stream.logs.reader import Reader
from helios_stream.review.archive.base import Archive
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.evidence.model import Evidence
from helios_stream.review.evidence.selection import Subject
from helios_stream.review.evidence.trail import Trail
from helios_stream.review.finding import Finding
from helios_stream.review.hidden import Hidden, hidden_by
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.review.incidents.triage import Standings, TriageStore
from helios_stream.review.verdicts import VerdictStore
from helios_stream.rules import Options, Rule
from helios_stream.settings import Settings

_READ_LIMIT_S, _RULE_LIMIT_S = 10, 30  # A person is waiting, and the agents share the processor.
_MOST_CACHED = 8
_SAMPLE_BYTES = 2 << 20  # Some thousand lines, which take a moment to read.
_KEPT_S = 600
_DELAYS_KEPT_S = 10  # Reading them may take a new client, which not every page should wait for.


class NoAnswerError(HeliosError):
    """What holds the results did not answer. A later try may succeed."""

    def __init__(self, holder: str, cause: str) -> None:
        super().__init__(f"{cause.rstrip('.')}. Try again.")
        self.heading = f"{holder} did not answer"


class Log(Protocol):
    """The lines that the results were made from."""

    def settings(self, start: int | None = None) -> Settings:
        """The settings that the window with this start, or else the latest, was read and counted by."""

    def collect(self, collector: Collector, limit_s: float) -> None:
        """Hand the collector the requests of the times that it is for, until the time runs out."""


class _Cached(NamedTuple):
    collector: Collector
    read_at: float


class Results(ABC):
    """Every call may block. Threads may share it. The caller closes it."""

    def __init__(
        self, settings: Settings, clock: Clock, log: Log, verdicts: VerdictStore, triage: TriageStore
    ) -> None:
        self.settings, self.clock = settings, clock
        self.log, self.verdicts, self.triage = log, verdicts, triage
        self._cache: dict[tuple[str, Subject], _Cached] = {}
        self._lock = threading.Lock()
        self._delays = (-math.inf, Delays())  # With when they were read.
        self._cautions = (-math.inf, Cautions(settings))

    @abstractmethod
    def archive(self) -> Archive:
        """The windows, up to date."""

    @abstractmethod
    def incidents(self, needed: bool = False) -> IncidentIndex:
        """Up to date. With `needed`, it is an error if incidents are turned off."""

    @abstractmethod
    def has_incidents(self) -> bool:
        """Say whether incidents are looked for."""

    @abstractmethod
    def close(self) -> None: ...

    def open_incidents(self) -> list[IncidentMessage]:
        """The last message of each. Only a worker has incidents that are open."""
        return []

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Within it, a failure of what holds the results is raised as NoAnswerError."""
        yield

    def finding(self, entity: str, pattern: Mapping[str, str], time: int | None) -> Finding:
        return self.archive().finding(entity, pattern, time)

    def take_settings_of(self, start: int | None) -> None:
        """Read the log as a window was read. A command is not given the worker's settings."""
        self.settings = self.log.settings(start)

    def delays(self) -> Delays:
        if self.clock.monotonic() - self._delays[0] > _DELAYS_KEPT_S:
            self._delays = (self.clock.monotonic(), self._read_delays())
        return self._delays[1]

    def off_time(self) -> dict[str, OffTime]:
        return self.delays().recent(self.clock.time())

    def cautions(self) -> Cautions:
        """What the log's newest lines show. An empty log is looked at again soon."""
        read_at, cautions = self._cautions
        if self.clock.monotonic() - read_at > (_KEPT_S if cautions.requests else _DELAYS_KEPT_S):
            self._cautions, cautions = (self.clock.monotonic(), cautions), Cautions(self.settings)
            if sample := self._newest_lines(_SAMPLE_BYTES):
                reader = Reader(self.settings, [self.settings.entity], ["client_ip"])
                cautions.note(reader.read(sample.lines, None, sample.partitions))
            self._cautions = (self.clock.monotonic(), cautions)
        return cautions

    def standings(self) -> Standings:
        return Standings(self.triage.triage())

    def hidden_by(self, verdicts: Sequence[Verdict]) -> Hidden:
        return hidden_by(verdicts, self.archive().all_episodes(), self.incidents())

    def check_verdicts(self, verdicts: Sequence[Verdict]) -> None:
        """Raises HeliosError if they would hide a high incident."""
        hidden_by(verdicts, [], self.incidents()).check()

    def evidence(self, finding: Finding, limit_s: float = _READ_LIMIT_S) -> Evidence:
        with self._lock:
            collector = self._read(
                ("evidence", finding), lambda: Collector(self.settings, [finding]), limit_s
            )
            return collector.evidence(finding)

    def trail(self, subject: Listed | Followed, limit_s: float = _READ_LIMIT_S) -> Trail:
        with self._lock:
            collector = self._read(
                ("trail", subject), lambda: Collector(self.settings, trails=[subject]), limit_s
            )
            return collector.trail(subject)

    def rule(self, subject: Finding | Listed, options: Options, limit_s: float = _RULE_LIMIT_S) -> Rule:
        def collector() -> Collector:
            return Collector(self.settings, rules=[subject], known=self.incidents())

        with self._lock:
            return self._read(("rule", subject), collector, limit_s).rule(subject, options)

    def _read_delays(self) -> Delays:
        """As of the rank engine's last checkpoint. Only a worker waits for delayed logs."""
        return Delays()

    def _newest_lines(self, most_bytes: int) -> MessageLines | None:
        """A sample of a log that is still being written."""
        return None

    def _read(self, key: tuple[str, Subject], make: Callable[[], Collector], limit_s: float) -> Collector:
        """A collector that fails halfway is not kept. Only one is kept for rules, as each is large."""
        cached = self._cache.pop(key, None)
        if cached is None or self.clock.monotonic() - cached.read_at > _KEPT_S:
            if key[0] == "rule":
                self._cache = {other: one for other, one in self._cache.items() if other[0] != "rule"}
            self.archive()
            cached = _Cached(make(), self.clock.monotonic())
            self.log.collect(cached.collector, limit_s)
        self._cache = dict([*self._cache.items(), (key, cached)][-_MOST_CACHED:])
        return cached.collector
