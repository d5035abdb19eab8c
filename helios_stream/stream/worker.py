"""One worker: the three agents, and what watches over them."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

from helios_stream.errors import DrainStoppedError
from helios_stream.live.monitoring.health import Health
from helios_stream.live.notify.notifier import Notifier
from helios_stream.live.notify.receivers import Receiver, incident_receivers, receivers
from helios_stream.live.services import Services
from helios_stream.logs.reader import Reader
from helios_stream.stream.claims.election import Election
from helios_stream.stream.claims.source import ClaimedSource
from helios_stream.stream.count.agent import CountAgent
from helios_stream.stream.count.counted import Counted
from helios_stream.stream.count.lag import Lag
from helios_stream.stream.count.source import LogSource
from helios_stream.stream.drain import Drain
from helios_stream.stream.faust_app import Agents
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.failures import ForbiddenError
from helios_stream.stream.notify.notifiers import notifier_for
from helios_stream.stream.rank import agent as rank
from helios_stream.stream.stage import Forbidden, Stage
from helios_stream.stream.state.directory import StateDirectory
from helios_stream.stream.watch import agent as watch
from helios_stream.stream.watch.horizon import HorizonFinder

log = logging.getLogger(__name__)

_MONITOR_EVERY_S = 1.0


class _Source(Protocol):
    def fetch(self) -> object: ...
    def close(self) -> None: ...


class _Agent(Protocol):
    def handle(self, batch: Any, /) -> None: ...
    def close(self) -> None: ...


class Setup(NamedTuple):
    """What a worker is given. Without `watch_partitions` it finds no incidents. `console` is for links."""

    topic: str
    reader: Reader
    directory: StateDirectory
    watch_partitions: int
    console: str | None


class Worker:
    """Make it inside the running event loop, once the topics exist."""

    def __init__(self, kafka: Kafka, setup: Setup, health: Health, services: Services) -> None:
        topic, directory, metrics = setup.topic, setup.directory, services.metrics
        self._services = services
        self._kafka, self._topic, self._health, self._metrics = kafka, topic, health, metrics
        self._agents = Agents(kafka.settings.app_id, directory.table.parent)
        # The agents finish first: they commit before their sources leave the groups.
        self._agent_stages: list[tuple[Stage, Callable[[], object]]] = []
        self._stages: list[tuple[Stage, Callable[[], object]]] = []
        self._drained = asyncio.Event()
        self._directory, self._lag = directory, Lag()
        self._watched = setup.watch_partitions
        self._elections: list[Election] = []
        self._notifiers: dict[Notifier, Stage] = {}

        count = CountAgent(kafka, topic, setup.reader, directory.worker, metrics, self._watched)
        self._log_source = LogSource(kafka, topic, count.pace, partial(health.heartbeat, "count source"))
        counting = self._add_agent("count", self._log_source, count)
        self._prepare = partial(counting.run, count.prepare)

        rank_source = self._elect(rank.GROUP, kafka.topics.counts, 1, rank.MOST_MESSAGES)
        self._add_agent("rank", rank_source, rank.RankAgent(kafka, topic, directory.table, services, health))
        self._every(_MONITOR_EVERY_S, self._stage("monitor"), self._monitor)
        for receiver in receivers(kafka.settings):
            self._add_notifier(receiver)
        if self._watched:
            self._add_incidents(setup.console)
        if kafka.settings.drain:
            drain = Drain(kafka, topic, Counted(kafka, topic, self._log_source), lambda: self._watched)
            self._agents.repeat(partial(self._drain, self._stage("drain", drain.close), drain))

    def _add_incidents(self, console: str | None) -> None:
        kafka, forbidden = self._kafka, self._give_up_incidents
        counted = Counted(kafka, self._topic, self._log_source)
        horizon = HorizonFinder(kafka, self._topic, counted.short_of)
        self._every(0, self._stage("watch horizon", counted.close), horizon.step)
        source = self._elect(watch.GROUP, kafka.topics.signals, self._watched, watch.MOST_MESSAGES, forbidden)
        path = self._directory.signal_tables
        agent = watch.WatchAgent(kafka, self._watched, path, horizon, self._services, self._health)
        self._add_agent("watch", source, agent, forbidden)
        for receiver in incident_receivers(kafka.settings, console):
            self._add_notifier(receiver, partial(self._give_up_receiver, receiver))

    def _give_up_incidents(self, error: ForbiddenError) -> None:
        if self._watched:
            app_id = self._kafka.settings.app_id
            log.error(
                "There are no incidents, and all else goes on. %s Incidents need Read on the group %s-%s, "
                "and Write on the transactional ids %s-watch-0 to %s-watch-%d. Then restart the workers.",
                *(error, app_id, watch.GROUP, app_id, app_id, self._watched - 1),
            )
        self._watched = 0
        self._metrics.incidents.unavailable.set(1)

    def _give_up_receiver(self, receiver: Receiver, error: ForbiddenError) -> None:
        log.error(
            "The %s gets nothing, and all else goes on. %s It needs Read on the group %s-%s.",
            *(receiver.name, error, self._kafka.settings.app_id, receiver.group),
        )
        self._metrics.incidents.unavailable.set(1)

    def _add_agent(self, name: str, source: _Source, agent: _Agent, forbidden: Forbidden = None) -> Stage:
        stage = Stage(name, self._kafka, self._health, self._metrics, forbidden)
        self._agent_stages.append((stage, agent.close))
        fetch = partial(self._stage(f"{name} source", source.close, forbidden).run, source.fetch)
        self._agents.add(name, fetch, partial(stage.run, agent.handle))
        return stage

    def _elect(
        self, group: str, topic: str, partitions: int, most_messages: int, forbidden: Forbidden = None
    ) -> ClaimedSource:
        def stands_aside() -> object:
            return self._health.stuck() or (group == watch.GROUP and not self._watched)

        election = Election(self._kafka, group, topic, range(partitions), stands_aside)
        self._elections.append(election)
        self._every(0, self._stage(f"{group} election", election.close, forbidden), election.step)
        return ClaimedSource(self._kafka, election, most_messages)

    def _add_notifier(self, receiver: Receiver, forbidden: Forbidden = None) -> None:
        notifier = notifier_for(self._kafka, receiver, self._services)
        self._notifiers[notifier] = stage = self._stage(notifier.name, notifier.close, forbidden)
        self._every(0, stage, notifier.step)

    def _every(self, pause_s: float, stage: Stage, step: Callable[[], object]) -> None:
        """Run a blocking step over and over on the stage's thread."""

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
            for together in (self._agent_stages, self._stages):
                finishes = (stage.finish(close) for stage, close in together)
                await asyncio.gather(*finishes, return_exceptions=True)
        if self._agents.failure.done():
            self._agents.failure.result()
        if self._kafka.settings.drain and not self._drained.is_set():
            raise DrainStoppedError(
                "Stopped before the drain was done. Nothing is lost: run it again to finish."
            )

    def _stage(
        self, name: str, close: Callable[[], object] = lambda: None, forbidden: Forbidden = None
    ) -> Stage:
        """`close` runs on its thread at the end."""
        self._stages.append((Stage(name, self._kafka, self._health, self._metrics, forbidden), close))
        return self._stages[-1][0]

    async def _drain(self, stage: Stage, drain: Drain) -> None:
        if accounting := await stage.run(drain.step):
            await asyncio.gather(
                *(one.flush() for one, its in self._notifiers.items() if not its.is_forbidden)
            )
            log.info("Drained. %s.", ", ".join(f"{count:,} {name}" for name, count in accounting))
            self._drained.set()
            await asyncio.Future()

    def _monitor(self) -> None:
        assignment = self._log_source.assignment
        elections = self._elections if self._watched else self._elections[:1]
        has_joined = assignment is not None and all(election.has_joined for election in elections)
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
