"""`run`: a worker with its web server, from the first check to the last commit."""

import asyncio
import logging
import shutil
import sys
import threading
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from aiohttp import web
from confluent_kafka import KafkaException

from helios_stream.analysis.counting import fields
from helios_stream.analysis.incidents import signals
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.live.clock import SYSTEM_CLOCK
from helios_stream.live.monitoring.endpoints import add_endpoints
from helios_stream.live.monitoring.health import Health
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.live.server import serve, url_for_links
from helios_stream.live.services import Services
from helios_stream.logs.reader import Reader
from helios_stream.review.console import add_console
from helios_stream.settings import Settings
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topics import prepare_topics
from helios_stream.stream.old_logs import learn_from_files
from helios_stream.stream.state.directory import StateDirectory
from helios_stream.stream.watch.topics import UnavailableError, prepare_incident_topics
from helios_stream.stream.worker import Setup, Worker

if TYPE_CHECKING:
    from helios_stream.review.results import Results

log = logging.getLogger(__name__)

# Python's thread switch interval. The other agents release the GIL in each of their many calls to Polars, and
# must then get it back from a busy watch agent. With the default of 5 ms, a batch takes six times as long.
_SWITCH_S = 0.0003


def run(settings: Settings, *, stop: threading.Event | None = None) -> None:
    """Run a worker until `stop` is set, or with `drain` until all is published. It blocks.

    Raises SettingsError for wrong settings, and HeliosError when it cannot start or go on, or a drain is
    stopped. Once it has started, it waits for a broker that is away. It logs through `logging`, and
    handles no signals.
    """
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_S)
    try:
        asyncio.run(_run(settings, stop or threading.Event()))
    finally:
        sys.setswitchinterval(usual_s)


def add_topic_console(app: web.Application, kafka: Kafka) -> None:
    def open_results() -> "Results":
        # Imported only here, to save the memory of these modules in a worker whose console nobody opens.
        from helios_stream.stream.results.topic_results import TopicResults

        return TopicResults(kafka)

    add_console(app, kafka.settings, SYSTEM_CLOCK, open_results)


def serve_console(kafka: Kafka, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
    """Serve the console alone, with no agents, until `stop` is set. `on_ready` is given its address."""

    async def serve_until_stopped() -> None:
        async with AsyncExitStack() as stack:
            app = web.Application()
            add_topic_console(app, kafka)
            on_ready(await serve(app, kafka.settings.http, stack))
            await _relay(stop, asyncio.Event())

    asyncio.run(serve_until_stopped())


async def _run(settings: Settings, stop: threading.Event) -> None:
    kafka = Kafka(settings)
    if not settings.topic:
        raise SettingsError("Say which topic holds the logs: --topic NAME.")
    reader = Reader(settings, fields(settings), signals.FIELDS if settings.incidents else ())
    health, metrics = Health(), Metrics(SYSTEM_CLOCK)
    health.report("worker", "starting")
    metrics.window_s.set(settings.window)
    metrics.lateness_s.set(settings.lateness_s)

    async with AsyncExitStack() as stack:
        directory = StateDirectory(settings.directory)
        stack.callback(directory.close)
        app = web.Application()
        add_endpoints(app, health, metrics)
        try:
            await asyncio.to_thread(kafka.connect, stop.is_set, directory.brokers())
            directory.remember(kafka.brokers)
            await asyncio.to_thread(prepare_topics, kafka, settings.topic)
            watched = await asyncio.to_thread(_prepare_incidents, kafka, settings.topic, directory, metrics)
            console = settings.console_url
            if settings.http != "off":
                add_topic_console(app, kafka)
                log.info("Serving on %s", served := await serve(app, settings.http, stack))
                console = console or url_for_links(served)
            if settings.history:
                # This may take long, so it comes after the server has begun to answer probes.
                await asyncio.to_thread(learn_from_files, kafka, settings.topic, reader, stop)
            worker = Worker(
                kafka,
                Setup(settings.topic, reader, directory, watched, console),
                health,
                Services(settings, SYSTEM_CLOCK, metrics),
            )
        except KafkaException as failure:
            raise HeliosError(f"Kafka did not answer: {kafka.explain(failure)}. Try again.") from None

        stopping = asyncio.Event()
        stack.callback(asyncio.create_task(_relay(stop, stopping)).cancel)
        await worker.run(stopping)


def _prepare_incidents(kafka: Kafka, topic: str, directory: StateDirectory, metrics: Metrics) -> int:
    """Return the number of partitions that share the entities, or 0 if there will be no incidents."""
    settings = kafka.settings
    if not settings.incidents:
        shutil.rmtree(directory.signal_tables, ignore_errors=True)
        if settings.slack or settings.notify_incidents:
            log.warning("With --no-incidents, this worker sends no incident to any receiver.")
        return 0
    if settings.notify_incidents and not (settings.alertmanager or settings.webhook or settings.slack):
        log.warning("--notify-incidents has nobody to tell. Give --alertmanager, --webhook or --slack.")
    try:
        return prepare_incident_topics(kafka, topic)
    except UnavailableError as error:
        log.error(
            "There are no incidents, and all else goes on. %s Or grant Create, Read and Write on topics with "
            "the prefix %s-. Then restart the workers. To do without incidents, give --no-incidents.",
            *(error, settings.app_id),
        )
        metrics.incidents.unavailable.set(1)
        return 0


async def _relay(stop: threading.Event, stopping: asyncio.Event) -> None:
    while not stop.is_set():
        await asyncio.sleep(0.05)
    stopping.set()
