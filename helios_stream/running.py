"""`run`: a worker with its web server, from the first check to the last commit."""

import asyncio
import logging
import os
import threading
from collections.abc import Callable
from contextlib import AsyncExitStack

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from confluent_kafka import KafkaException

from helios_stream.analysis.counting import fields
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.logs.reader import Reader
from helios_stream.old_logs import learn_from_files
from helios_stream.review.console import add_console
from helios_stream.settings import Settings
from helios_stream.settings.types import host_and_port
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topics import prepare_topics
from helios_stream.stream.monitoring.endpoints import add_endpoints
from helios_stream.stream.monitoring.health import Health
from helios_stream.stream.monitoring.metrics import Metrics
from helios_stream.stream.state.directory import StateDirectory
from helios_stream.stream.worker import Worker

log = logging.getLogger(__name__)

# aiohttp logs a request that it cannot parse, with the offending line, which may hold the token.
_http_log = logging.getLogger(f"{__name__}.http")
_http_log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


def run(settings: Settings, *, stop: threading.Event | None = None) -> None:
    """Run a worker until `stop` is set, or with `drain` until all is published. It blocks.

    Raises SettingsError for wrong settings, and HeliosError when it cannot start or go on, or a drain is
    stopped. Once it has started, it waits for a broker that is away. It logs through `logging`, and
    handles no signals.
    """
    asyncio.run(_run(settings, stop or threading.Event()))


def serve_console(kafka: Kafka, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
    """Serve the console alone, with no agents, until `stop` is set. `on_ready` is given its address."""

    async def serve() -> None:
        async with AsyncExitStack() as stack:
            app = web.Application()
            add_console(app, kafka)
            on_ready(await _serve(app, kafka.settings.http, stack))
            await _relay(stop, asyncio.Event())

    asyncio.run(serve())


async def _run(settings: Settings, stop: threading.Event) -> None:
    kafka = Kafka(settings)
    if not settings.topic:
        raise SettingsError("Say which topic holds the logs: --topic NAME.")
    reader = Reader(settings, fields(settings))
    health, metrics = Health(), Metrics()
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
            if settings.http != "off":
                add_console(app, kafka)
                log.info("Serving on %s", await _serve(app, settings.http, stack))
            if settings.history:  # This may take long, so the probes are answered by now.
                await asyncio.to_thread(learn_from_files, kafka, settings.topic, reader, stop)
            worker = Worker(kafka, settings.topic, reader, directory, health, metrics)
        except KafkaException as failure:
            raise HeliosError(f"Kafka did not answer: {kafka.explain(failure)}. Try again.") from None

        stopping = asyncio.Event()
        stack.callback(asyncio.create_task(_relay(stop, stopping)).cancel)
        await worker.run(stopping)


async def _serve(app: web.Application, address: str, stack: AsyncExitStack) -> str:
    # A link can name eight labels of 256 characters, each of which takes up to 12 bytes.
    runner = web.AppRunner(
        app,
        logger=_http_log,
        access_log=None,
        max_line_size=65_536,
        max_field_size=65_536,
        shutdown_timeout=1,
    )
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    try:
        await web.TCPSite(runner, *host_and_port(address)).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise HeliosError(
            f"Cannot listen on {address}: {cause}. Choose another with --http, or off."
        ) from None
    host, port = runner.addresses[0][:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


async def _relay(stop: threading.Event, stopping: asyncio.Event) -> None:
    while not stop.is_set():
        await asyncio.sleep(0.05)
    stopping.set()
