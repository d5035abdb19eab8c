"""The rank agent: partial counts in, records out. Every worker has one, and one of them is active."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from confluent_kafka import KafkaException

from helios_stream.live.monitoring.health import Health
from helios_stream.live.rank.engine import RankEngine
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.services import Services
from helios_stream.stream.claims.agent import ClaimingAgent
from helios_stream.stream.claims.claim import Claim, new_pace
from helios_stream.stream.claims.source import Fetched
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.pace import Pace
from helios_stream.stream.rank.counts_topic import CountsTopic
from helios_stream.stream.state.changelog_topic import ChangelogTopic
from helios_stream.stream.state.decision_topics import VerdictTopic

log = logging.getLogger(__name__)

GROUP = "rank"
MOST_MESSAGES = 20  # In a batch. Each may be a megabyte of cells.

_PUBLISHING = "publishing"


def claim_state(kafka: Kafka, pace: Pace, heartbeat: Callable[[], None] = lambda: None) -> Claim:
    """Become the only writer of the state topic."""
    return Claim(ChangelogTopic(kafka, kafka.topics.state, 0, heartbeat), "rank", pace)


class RankAgent:
    """For one thread. It has what outlasts a term, and makes an engine for each term."""

    def __init__(self, kafka: Kafka, topic: str, path: Path, services: Services, health: Health) -> None:
        self._kafka, self._topic, self._services, self._health = kafka, topic, services, health
        self._table = WindowTable(path, kafka.settings)
        self._verdicts = VerdictTopic(kafka)
        self._pace = new_pace()
        self._engine: RankEngine | None = None
        self._failed_window: int | None = None
        self._claims = ClaimingAgent([self._table], self._begin, lambda _: services.metrics.show(None))

    def handle(self, batch: Sequence[Fetched]) -> None:
        try:
            self._claims.handle(batch)
        except KafkaException:
            if self._engine and self._engine.publishing is not None:
                self._failed_window = self._engine.publishing
                # The next term's first steps go well, so the stage's own report would soon be cleared.
                self._health.report(_PUBLISHING, "the last attempt to publish a window failed")
            raise
        # The window may be out although its commit failed: only the answer was lost.
        if not batch or (self._engine and self._has_published(self._engine)):
            self._failed_window = None
            self._health.report(_PUBLISHING, None)

    def close(self) -> None:
        try:
            self._claims.close()
        finally:
            self._verdicts.close()

    def _has_published(self, engine: RankEngine) -> bool:
        return engine.publishing is None and self._failed_window not in engine.progress.windows

    def _begin(self, _: int) -> RankEngine:
        self._engine = None
        kafka, heartbeat = self._kafka, partial(self._health.heartbeat, "rank")
        claim, journal = claim_state(kafka, self._pace, heartbeat), CountsTopic(kafka, self._topic, heartbeat)
        self._engine = RankEngine(self._services, self._table, claim, journal, self._verdicts.all)
        log.info("This worker is the rank agent.")
        return self._engine
