"""Runs a route's handler, and turns what it raises into an answer that names the cause."""

from importlib import import_module

from aiohttp import web

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.review.console.access import Access
from helios_stream.review.console.call import Call, NotJsonError
from helios_stream.review.console.guard import API
from helios_stream.review.console.responses import as_json, page
from helios_stream.review.finding import NotFoundError
from helios_stream.review.results import NoAnswerError, Results

_STATUSES = {SettingsError: 400, NotFoundError: 404, NotJsonError: 415}
_HEADINGS = {400: "That will not work", 404: "Not found", 422: "That cannot be done"}


class Dispatcher:
    """`answer` blocks. Threads may share it. The caller closes it."""

    def __init__(self, results: Results, access: Access) -> None:
        self._results, self._access = results, access

    def answer(self, name: str, request: web.Request, body: bytes) -> web.Response:
        module, function = name.split(".")
        handler = getattr(import_module(f"{__package__}.handlers.{module}"), function)
        call = Call(request, body, self._results, self._access)
        try:
            with self._results.asking():
                response: web.Response = handler(call)
        except NoAnswerError as error:
            status, heading, message = 503, error.heading, str(error)
        except HeliosError as error:
            status, message = _STATUSES.get(type(error), 422), str(error)
            heading = _HEADINGS.get(status, _HEADINGS[400])
        else:
            return response
        if request.path.startswith(API):
            return as_json({"error": message}, status)
        return page(call, "problem.html", heading, status, message=message)

    def close(self) -> None:
        self._results.close()
