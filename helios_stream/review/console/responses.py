"""Pages and JSON as responses, and the addresses of the console's views."""

from typing import Any
from urllib.parse import quote, urlencode

import orjson
from aiohttp import web

from helios_stream.analysis.records import iso
from helios_stream.review.archive.index import Alert
from helios_stream.review.console.call import Call
from helios_stream.review.finding import Finding
from helios_stream.review.incidents.index import Listed
from helios_stream.review.pages.rendering import nouns, render
from helios_stream.settings.types import duration


class Addresses:
    """Names and labels go in the query, where any text survives. A path would lose `..`."""

    def __init__(self, request: web.Request) -> None:
        self._request = request

    def window(self, start: int) -> str:
        return address("/", window=iso(start), q=self._request.query.get("q"))

    def entity(self, entity: str, start: int) -> str:
        return address("/entity", entity=entity, window=iso(start))

    def finding(self, finding: Finding | Alert, path: str = "/finding", **more: str | None) -> str:
        pairs = [f"{category}={label}" for category, label in finding.pattern.items()]
        return address(path, entity=finding.entity, window=iso(finding.start), pattern=pairs, **more)

    def incident(self, incident: Listed, rest: str = "") -> str:
        return f"/incidents/{quote(incident.id, safe='')}{rest}"

    def to(self, path: str, /, **query: object) -> str:
        return address(path, **query)

    def here(self, **changes: object) -> str:
        query = self._request.query
        return address(self._request.path, **{name: query.getall(name) for name in query} | changes)

    def then(self, path: str, back_to: str) -> str:
        return address(path, next=back_to)


def address(path: str, /, **query: object) -> str:
    given = {name: value for name, value in query.items() if value}
    return path + (
        "?" + urlencode(given, doseq=True, safe=":/", errors="replace", quote_via=quote) if given else ""
    )


def page(call: Call, template: str, title: str, status: int = 200, **values: Any) -> web.Response:
    settings, access = call.results.settings, call.access
    html = render(
        "console.html",
        template=template,
        title=title,
        live=True,
        links=Addresses(call.request),
        noun=nouns(settings.entity),
        path=call.request.path,
        query=call.text("q"),
        chosen=call.text("window"),
        is_inside=access.admits(call.request),
        has_token=access.needs_token,
        app_id=settings.app_id,
        retention=duration(settings.retention),
        **values,
    )
    return web.Response(status=status, text=str(html), content_type="text/html")


def as_json(value: object, status: int = 200) -> web.Response:
    body = orjson.dumps(value, option=orjson.OPT_APPEND_NEWLINE)
    return web.Response(status=status, body=body, content_type="application/json")
