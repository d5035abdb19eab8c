"""The console: pages and a JSON API over a worker's results. It reads nothing until somebody asks."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

from aiohttp import web

from helios_stream.live.clock import Clock
from helios_stream.review.console.access import Access
from helios_stream.review.console.guard import add_guard
from helios_stream.review.console.routes import add_routes
from helios_stream.settings import Settings

if TYPE_CHECKING:
    from helios_stream.review.results import Results

log = logging.getLogger(__name__)

_SHORT_TOKEN = 16


def add_console(
    app: web.Application, settings: Settings, clock: Clock, open_results: Callable[[], "Results"]
) -> None:
    """Add it to an app that will listen on `settings.http`.

    The results are opened at the first request, and closed with the app.
    """
    access = Access(settings, clock)
    add_guard(app, access)
    if access.is_closed:
        log.warning(
            "The console is off, as %s is not a loopback address and there is no token. Only /metrics, "
            "/healthz and /readyz are served. Set HELIOS_TOKEN to turn it on.",
            settings.http,
        )
        return
    if access.needs_token and access.token_length < _SHORT_TOKEN:
        log.warning("The token is short enough to be guessed. Make one with `openssl rand -hex 24`.")
    add_routes(app, open_results, access)
