"""The console in this process, and a plain HTTP client."""

import asyncio
import http.client
import json
import threading
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

from aiohttp import web

from helios_stream import Settings
from helios_stream.live.monitoring.endpoints import add_endpoints
from helios_stream.live.monitoring.health import Health
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.running import add_topic_console


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def ask(url, path, method="GET", headers=None, body=None, form=None, **query):
    """It follows no redirect. `body` is sent as JSON."""
    own, data = {}, None
    if body is not None:
        own, data = {"Content-Type": "application/json"}, json.dumps(body)
    if form is not None:
        own, data = {"Content-Type": "application/x-www-form-urlencoded"}, urlencode(form, doseq=True)
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=90)
    try:
        target = f"{path}?{urlencode(query, doseq=True)}" if query else path
        connection.request(method, target, data, own | (headers or {}))
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read().decode())
    finally:
        connection.close()


@contextmanager
def serving(app):
    """Yield the app's address, which is on loopback."""
    loop, runner = asyncio.new_event_loop(), web.AppRunner(app, shutdown_timeout=1)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def wait(coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    try:
        wait(runner.setup())
        wait(web.TCPSite(runner, "127.0.0.1", 0).start())
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        wait(runner.cleanup())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def console(pipeline, **settings):
    """A console on the pipeline's topics. It listens on loopback whatever `http` it is told."""
    app = web.Application()
    add_endpoints(app, Health(), Metrics())
    add_topic_console(
        app, Kafka(Settings(brokers=pipeline.cluster.address, app_id=pipeline.app_id, **settings))
    )
    return serving(app)
