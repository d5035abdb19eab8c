"""One worker: the two agents, and what watches over them."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from typing import Any

from helios_stream.errors import DrainStoppedError
from helios_stream.logs.reader import Reader
from helios_stream.stream.count.agent import CountAgent
from helios_stream.stream.count.lag import Lag
from helios_stream.stream.count.source import LogSource
from helios_stream.stream.drain import Drain
from helios_stream.stream.faust_app import Agents
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.monitoring.health import Health
from helios_stream.stream.monitoring.metrics import Metrics
from helios_stream.stream.notify.notifier import Notifier
from helios_stream.stream.notify.receivers import receivers
from helios_stream.stream.rank.agent import RankAgent
from helios_stream.stream.rank.election import Election
from helios_stream.stream.rank.source import CountsSource
from helios_stream.stream.stage import Stage
from helios_stream.stream.state.directory import StateDirectory

log = logging.getLogger(__name__)

_MONITOR_EVERY_S = 1.0


class Worker:
    """Make it inside the running event loop, once the topics exist."""

    def __init__(
        self,
        kafka: Kafka,
        topic: str,
        reader: Reader,
        directory: StateDirectory,
        health: Health,
        metrics: Metrics,
    ) -> None:
        self._kafka, self._topic, self._health, self._metrics = kafka, topic, health, metrics
        self._agents = Agents(kafka.settings.app_id, directory.table.parent)
        self._stages: list[tuple[Stage, Callable[[], object]]] = []
        self._drained = asyncio.Event()
        self._directory, self._lag = directory, Lag()

        count = CountAgent(kafka, topic, reader, directory.worker, metrics)
        rank = RankAgent(kafka, topic, directory.table, metrics, health)
        self._log_source = LogSource(kafka, topic, count.pace, partial(health.heartbeat, "count source"))
        self._election = Election(kafka, health.stuck)
        counts_source = CountsSource(kafka, self._election)
        # Stages finish in this order: the agents commit before their sources leave the groups.
        counting, ranking = self._stage("count", count.close), self._stage("rank", rank.close)
        fetch_log = partial(self._stage("count source", self._log_source.close).run, self._log_source.fetch)
        fetch_counts = partial(self._stage("rank source", counts_source.close).run, counts_source.fetch)
        self._agents.add("count", fetch_log, partial(counting.run, count.handle))
        self._agents.add("rank", fetch_counts, partial(ranking.run, rank.handle))
        self._prepare = partial(counting.run, count.prepare)

        self._every(0, "rank election", self._election.step, self._election.close)
        self._every(_MONITOR_EVERY_S, "monitor", self._monitor, lambda: None)
        self._notifiers = [Notifier(kafka, receiver, metrics) for receiver in receivers(kafka.settings)]
        for notifier in self._notifiers:
            self._every(0, notifier.name, notifier.step, notifier.close)
        if kafka.settings.drain:
            drain = Drain(kafka, topic, self._log_source)
            self._agents.repeat(partial(self._drain, self._stage("drain", drain.close), drain))

    def _every(
        self, pause_s: float, name: str, step: Callable[[], object], close: Callable[[], object]
    ) -> None:
        """Run a blocking step over and over on its own thread, and `close` there at the end."""
        stage = self._stage(name, close)

        async def step_and_pause() -> None:
            await stage.run(step)
            await asyncio.sleep(pause_s)

        self._agents.repeat(step_and_pause)

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop` is set or the drain is done. Raises the first error that will not pass."""
        waits: list[asyncio.Future[Any]] = [
            asyncio.create_task(event.wait()) for event in (stop, self._drained)
        ]
        # Where `prepared` fails too, its error is the one raised. asyncio must not print the other.
        self._agents.failure.add_done_callback(asyncio.Future.exception)
        prepared = asyncio.ensure_future(self._prepare())
        try:
            await self._agents.start()
            await prepared
            await asyncio.wait([*waits, self._agents.failure], return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._health.report("worker", "stopping")
            for wait in waits:
                wait.cancel()
            await self._agents.stop()
            finishes = [stage.finish(close) for stage, close in self._stages]
            for together in (finishes[:2], finishes[2:]):
                await asyncio.gather(*together, return_exceptions=True)
        if self._agents.failure.done():
            self._agents.failure.result()
        if self._kafka.settings.drain and not self._drained.is_set():
            raise DrainStoppedError(
                "Stopped before the drain was done. Nothing is lost: run it again to finish."
            )

    def _stage(self, name: str, close: Callable[[], object]) -> Stage:
        self._stages.append((Stage(name, self._kafka, self._health, self._metrics), close))
        return self._stages[-1][0]

    async def _drain(self, stage: Stage, drain: Drain) -> None:
        if accounting := await stage.run(drain.step):
            await asyncio.gather(*(notifier.flush() for notifier in self._notifiers))
            log.info("Drained. %s.", ", ".join(f"{count:,} {name}" for name, count in accounting))
            self._drained.set()
            await asyncio.Future()

    def _monitor(self) -> None:
        assignment = self._log_source.assignment
        has_joined = assignment is not None and self._election.has_joined
        self._health.report("worker", None if has_joined else "joining the consumer groups")
        offsets = dict(assignment.offsets) if assignment else None
        self._metrics.partitions.set(len(offsets or ()))
        self._kafka.admin.poll(0)
        self._lag.note(offsets, self._kafka.ends(self._topic))
        self._metrics.lag.set(self._lag.messages)
        self._health.report("counting", self._lag.problem())
        if self._lag.should_rejoin():
            self._log_source.must_rejoin = True
        self._directory.remember(self._kafka.brokers)
