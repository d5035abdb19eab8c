"""The console's routes. Their handlers are imported on first use, and run off the agents' event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from aiohttp import web
from aiohttp.typedefs import Handler

from helios_stream.review.console.access import Access

if TYPE_CHECKING:
    from helios_stream.review.console.dispatch import Dispatcher
    from helios_stream.review.results import Results

# The method, the path, and the handler as MODULE.FUNCTION, under handlers/.
ROUTES = (
    ("GET", "/", "pages.overview"),
    ("GET", "/entity", "pages.entity"),
    ("GET", "/finding", "pages.finding"),
    ("GET", "/alerts/{id}", "pages.alert"),
    ("GET", "/incidents", "incident_pages.incidents"),
    ("GET", "/incidents/{id}", "incident_pages.incident"),
    ("POST", "/incidents/{id}/triage", "incident_pages.triage"),
    ("GET", "/follow", "incident_pages.follow"),
    ("GET", "/verdicts", "verdict_pages.verdicts"),
    ("POST", "/verdicts", "verdict_pages.give"),
    ("POST", "/verdicts/preview", "verdict_pages.preview"),
    ("POST", "/verdicts/{id}/undo", "verdict_pages.take_back"),
    ("GET", "/login", "login.login_form"),
    ("POST", "/login", "login.login"),
    ("POST", "/logout", "login.logout"),
    ("GET", r"/static/{name:helios\.css|helios\.js|icon\.svg}", "pages.static_file"),
    ("GET", "/api/v1/windows", "api.windows"),
    ("GET", "/api/v1/windows/{time}", "api.summary"),
    ("GET", "/api/v1/records", "api.records"),
    ("GET", "/api/v1/alerts", "api.alerts"),
    ("GET", "/api/v1/incidents", "incident_api.incidents"),
    ("GET", "/api/v1/incidents/{id}", "incident_api.incident"),
    ("GET", "/api/v1/incidents/{id}/triage", "incident_api.triage"),
    ("PUT", "/api/v1/incidents/{id}/triage", "incident_api.set_triage"),
    ("GET", "/api/v1/follow", "incident_api.follow"),
    ("GET", "/api/v1/blocklist", "incident_api.blocklist"),
    ("GET", "/api/v1/delays", "api.delays"),
    ("GET", "/api/v1/evidence", "api.evidence"),
    ("GET", "/api/v1/rules/{target}", "api.rule"),
    ("GET", "/api/v1/verdicts", "api.verdicts"),
    ("POST", "/api/v1/verdicts", "api.give_verdict"),
    ("POST", "/api/v1/verdicts/preview", "api.preview_verdict"),
    ("DELETE", "/api/v1/verdicts/{id}", "api.undo_verdict"),
    ("*", "/{rest:.*}", "pages.nothing"),
)


_READING = ("api.evidence", "api.rule", "incident_api.follow")


def add_routes(app: web.Application, open_results: Callable[[], "Results"], access: Access) -> None:
    # The log is read for one request at a time, on a thread that keeps no other page waiting.
    quick, slow = ThreadPoolExecutor(3, "console"), ThreadPoolExecutor(1, "console-log")
    made: list[Dispatcher] = []
    making = threading.Lock()

    def answer(name: str, request: web.Request, body: bytes) -> web.Response:
        with making:
            if not made:
                from helios_stream.review.console.dispatch import Dispatcher

                made.append(Dispatcher(open_results(), access))
        return made[0].answer(name, request, body)

    def handler(name: str) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            reads_log = name in _READING or request.query.keys() & {"evidence", "target"}
            body = await request.read()
            return await asyncio.wrap_future(
                (slow if reads_log else quick).submit(answer, name, request, body)
            )

        return handle

    async def close(_: web.Application) -> None:
        for pool in (quick, slow):
            pool.shutdown(wait=False, cancel_futures=True)
        for dispatcher in made:
            await asyncio.to_thread(dispatcher.close)

    app.add_routes(web.route(method, path, handler(name)) for method, path, name in ROUTES)
    app.on_cleanup.append(close)
