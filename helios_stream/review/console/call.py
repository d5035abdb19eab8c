"""One request to the console, with its parameters read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import parse_qs

import orjson
from aiohttp import web

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.logs.advice import shown
from helios_stream.review.archive.base import Archive
from helios_stream.review.console.access import Access
from helios_stream.review.finding import Finding, read_pattern, read_time
from helios_stream.review.incidents.index import Listed
from helios_stream.review.results import Results
from helios_stream.rules import TARGETS, Options
from helios_stream.settings.types import seconds

T = TypeVar("T")

_USUAL_LIMIT, _MOST = 100, 1000


class NotJsonError(HeliosError):
    """The body is of another type."""


@dataclass(frozen=True)
class Call:
    """A wrong parameter raises SettingsError."""

    request: web.Request
    body: bytes
    results: Results
    access: Access

    def text(self, name: str) -> str:
        """From the path, or else from the query. Empty if it is in neither."""
        return self.request.match_info.get(name) or self.request.query.get(name, "")

    def number(self, name: str, default: int = 0, most: int = 10**9) -> int:
        text = self.text(name) or str(default)
        if not (text.isascii() and text.isdecimal() and len(text) < 12 and int(text) <= most):
            raise SettingsError(f"The parameter {name} must be a whole number from 0 to {most:,}.")
        return int(text)

    def flag(self, name: str) -> bool:
        if self.text(name) not in ("", "true", "false"):
            raise SettingsError(f"The parameter {name} must be true or false.")
        return self.text(name) == "true"

    def time(self, name: str = "window") -> int | None:
        return read_time(self.text(name)) if self.text(name) else None

    def target(self) -> str:
        if (target := self.text("target")) not in TARGETS:
            raise SettingsError(
                f"There is no target '{shown(target, 40)}'. Choose one of {', '.join(TARGETS)}."
            )
        return target

    def options(self) -> Options:
        try:
            ban_s = seconds(self.text("ban_for")) if self.text("ban_for") else None
        except ValueError as error:
            raise SettingsError(f"The parameter ban_for is wrong: {error}.") from None
        drop, remedy = tuple(self.request.query.getall("drop", [])), self.text("remedy") or None
        now_s = int(self.results.clock.time())
        return Options(self.target(), self.flag("block"), self.flag("force"), drop, remedy, ban_s, now_s)

    def page_of(self, items: Sequence[T]) -> Sequence[T]:
        offset, limit = self.number("offset"), self.number("limit", _USUAL_LIMIT, _MOST)
        return items[offset : offset + limit]

    def subject(self) -> Finding | Listed:
        if self.text("incident"):
            return self.results.incidents(needed=True).get(self.text("incident"))
        return self.finding(self.results.archive())

    def pattern(self) -> dict[str, str]:
        return read_pattern(self.request.query.getall("pattern", []))

    def finding(self, archive: Archive) -> Finding:
        if self.text("alert"):
            return archive.alert(self.text("alert"), self.time())
        if not (self.text("entity") and self.text("window")):
            raise SettingsError("Name a finding by incident=ID, alert=ID, or by entity, window and pattern.")
        return archive.finding(self.text("entity"), self.pattern(), self.time())

    def json(self, fields: str) -> dict[str, Any]:
        """`fields` names those that are expected, for the error."""
        if self.request.content_type != "application/json":
            raise NotJsonError("Send the body with Content-Type: application/json.")
        try:
            found = orjson.loads(self.body)
        except ValueError:
            found = None
        if not isinstance(found, dict):
            raise SettingsError(f"The body must be one JSON object, with {fields}.")
        return found

    def form(self) -> dict[str, list[str]]:
        return parse_qs(self.body.decode(errors="replace"))

    def field(self, name: str) -> str:
        return self.form().get(name, [""])[0]

    def next_page(self, otherwise: str) -> str:
        """Where to go after a form: always a path of this console, never another site."""
        path = self.text("next")
        is_own = path.startswith("/") and not path.startswith("//") and "\\" not in path
        return path if is_own and path.isascii() and path.isprintable() else otherwise
