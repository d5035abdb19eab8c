"""The console: pages and a JSON API over the topics. It reads nothing until somebody asks."""

import logging

from aiohttp import web

from helios_stream.review.console.access import Access
from helios_stream.review.console.guard import add_guard
from helios_stream.review.console.routes import add_routes
from helios_stream.stream.kafka.clients import Kafka

log = logging.getLogger(__name__)

_SHORT_TOKEN = 16


def add_console(app: web.Application, kafka: Kafka) -> None:
    """Add it to an app that will listen on `settings.http`. The app's cleanup closes it."""
    access = Access(kafka.settings)
    add_guard(app, access)
    if access.is_closed:
        log.warning(
            "The console is off, as %s is not a loopback address and there is no token. Only /metrics, "
            "/healthz and /readyz are served. Set HELIOS_TOKEN to turn it on.",
            kafka.settings.http,
        )
        return
    if access.needs_token and access.token_length < _SHORT_TOKEN:
        log.warning("The token is short enough to be guessed. Make one with `openssl rand -hex 24`.")
    add_routes(app, kafka, access)
