"""Runs a route's handler, and turns what it raises into an answer that names the cause."""

from importlib import import_module

from aiohttp import web
from confluent_kafka import KafkaException

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.review.console.access import Access
from helios_stream.review.console.call import Call, NotJsonError
from helios_stream.review.console.guard import API
from helios_stream.review.console.responses import as_json, page
from helios_stream.review.finding import NotFoundError
from helios_stream.review.results import Backend
from helios_stream.stream.kafka.clients import Kafka

_STATUSES = {SettingsError: 400, NotFoundError: 404, NotJsonError: 415}
_HEADINGS = {
    400: "That will not work",
    404: "Not found",
    422: "That cannot be done",
    503: "Kafka did not answer",
}


class Dispatcher:
    """`answer` blocks. Threads may share it. The caller closes it."""

    def __init__(self, kafka: Kafka, access: Access) -> None:
        self._kafka, self._access, self._backend = kafka, access, Backend(kafka)

    def answer(self, name: str, request: web.Request, body: bytes) -> web.Response:
        module, function = name.split(".")
        call = Call(request, body, self._backend, self._access)
        try:
            response: web.Response = getattr(import_module(f"{__package__}.handlers.{module}"), function)(
                call
            )
        except KafkaException as failure:
            status, message = 503, f"{self._kafka.scrub(failure.args[0].str()).rstrip('.')}. Try again."
        except HeliosError as error:
            status, message = _STATUSES.get(type(error), 422), str(error)
        else:
            return response
        if request.path.startswith(API):
            return as_json({"error": message}, status)
        return page(call, "problem.html", _HEADINGS[status], status, message=message)

    def close(self) -> None:
        self._backend.close()
