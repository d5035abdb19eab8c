"""The rank agent: partial counts in, records out. Every worker has one, and one of them is active."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from helios_stream.live.monitoring.health import Health
from helios_stream.live.rank.engine import RankEngine
from helios_stream.live.rank.publishing_health import PublishingHealth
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
        self._publishing = PublishingHealth(health)
        self._claims = ClaimingAgent([self._table], self._begin, lambda _: services.metrics.show(None))

    def handle(self, batch: Sequence[Fetched]) -> None:
        if not batch:  # Another worker is the rank agent.
            self._publishing.clear()
        self._claims.handle(batch)

    def close(self) -> None:
        try:
            self._claims.close()
        finally:
            self._verdicts.close()

    def _begin(self, _: int) -> RankEngine:
        kafka, heartbeat = self._kafka, partial(self._health.heartbeat, "rank")
        claim, journal = claim_state(kafka, self._pace, heartbeat), CountsTopic(kafka, self._topic, heartbeat)
        engine = RankEngine(self._services, self._table, claim, journal, self._verdicts.all, self._publishing)
        log.info("This worker is the rank agent.")
        return engine
