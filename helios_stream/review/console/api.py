"""The JSON API. Its routes and fields are a promise: add to them, and change none."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import orjson
from aiohttp import web

from helios_stream.analysis.incidents.describe import worst_first
from helios_stream.analysis.incidents.watch import KINDS
from helios_stream.analysis.records import iso
from helios_stream.errors import SettingsError
from helios_stream.review.archive.base import Archive, Episode
from helios_stream.review.archive.index import Window
from helios_stream.review.blocklist import USUAL_KINDS, Choice, attackers, write
from helios_stream.review.console.call import Call
from helios_stream.review.console.responses import as_json
from helios_stream.review.evidence.model import naming
from helios_stream.review.verdicts import new_verdict, newest_first, undo

T = TypeVar("T")

_USUAL_LIMIT, _MOST = 100, 1000


def windows(call: Call) -> web.Response:
    archive = call.backend.archive()
    return _listing(call, archive, "windows", archive.windows[::-1], lambda some: list(map(_window, some)))


def summary(call: Call) -> web.Response:
    archive = call.backend.archive()
    return as_json(archive.summary(archive.window(call.time("time"))))


def records(call: Call) -> web.Response:
    archive = call.backend.archive()
    window = archive.window(call.time())
    positions = archive.ranked(window, call.text("q"))
    if entity := call.text("entity"):
        positions = [at for at in positions if window.entities[at] == entity]
    return _listing(call, archive, "records", positions, lambda some: archive.records(window, some))


def alerts(call: Call) -> web.Response:
    archive, start = call.backend.archive(), call.time()
    episodes = archive.episodes(None if start is None else archive.window(start), call.text("q"))
    return _listing(call, archive, "alerts", episodes, lambda some: list(map(_episode, some)))


def incidents(call: Call) -> web.Response:
    choice = _choice(call, tuple(KINDS))
    found = (one.incident for one in call.backend.open_incidents())
    listed = worst_first(one for one in found if one and choice.takes(one))
    return as_json({"incidents": _page_of(call, listed), "total": len(listed)})


def incident(call: Call) -> web.Response:
    return as_json(call.backend.incident(call.text("id")))


def blocklist(call: Call) -> web.Response:
    backend, form, now = call.backend, call.text("format") or "plain", time.time()
    choice, proxies = _choice(call, USUAL_KINDS), backend.settings.trusted_proxies
    entries = attackers(backend.open_incidents(), backend.verdicts.all(), proxies, choice, now)
    kind = "application/x-ndjson" if form == "json" else "text/plain"
    return web.Response(text=write(entries, form, now), content_type=kind)


def delays(call: Call) -> web.Response:
    off_time, waits = call.backend.off_time().items(), call.backend.delays().waited_for().items()
    return as_json(
        {
            "off_time": [
                {
                    "entity": entity,
                    "events": one.events,
                    "delay_seconds": one.delay_s,
                    "last_seen": iso(one.at),
                }
                for entity, one in off_time
            ],
            "waited_for": [{"entity": entity, "wait_seconds": wait_s} for entity, wait_s in waits],
        }
    )


def evidence(call: Call) -> web.Response:
    return as_json(call.backend.evidence(call.finding(call.backend.archive())).to_dict())


def rule(call: Call) -> web.Response:
    target, block, finding = call.target(), call.flag("block"), call.finding(call.backend.archive())
    return as_json(naming(finding) | call.backend.rule(finding, target, block).to_dict())


def verdicts(call: Call) -> web.Response:
    return as_json({"verdicts": [verdict.to_dict() for verdict in newest_first(call.backend.verdicts.all())]})


def give_verdict(call: Call) -> web.Response:
    if call.request.content_type != "application/json":
        return as_json({"error": "Send the verdict with Content-Type: application/json."}, 415)
    try:
        fields = orjson.loads(call.body)
    except ValueError:
        fields = None
    if not isinstance(fields, dict):
        raise SettingsError(
            "The body must be one JSON object, with kind, entity, pattern, author and reason."
        )
    verdict = new_verdict(fields, call.backend.settings.categories)
    call.backend.verdicts.put(verdict)
    return as_json(verdict.to_dict(), 201)


def undo_verdict(call: Call) -> web.Response:
    return as_json(undo(call.backend.verdicts, call.text("id")).to_dict())


def _listing(
    call: Call, archive: Archive, name: str, items: Sequence[T], to_json: Callable[[Sequence[T]], object]
) -> web.Response:
    return as_json({name: to_json(_page_of(call, items)), "total": len(items), "loading": archive.is_loading})


def _page_of(call: Call, items: Sequence[T]) -> Sequence[T]:
    offset, limit = call.number("offset"), call.number("limit", _USUAL_LIMIT, _MOST)
    return items[offset : offset + limit]


def _choice(call: Call, usual_kinds: Sequence[str]) -> Choice:
    kinds = call.request.query.getall("kind", usual_kinds)
    return Choice(call.text("severity") or "low", kinds, call.text("entity") or None)


def _window(window: Window) -> dict[str, Any]:
    fields = window.head._asdict()
    return {"window_start": iso(window.start), "window_end": iso(fields.pop("end"))} | fields


def _episode(episode: Episode) -> dict[str, Any]:
    alert = episode.latest
    names = ("id", "entity", "pattern", "observed", "expected", "score", "known_threat")
    times = {"window_start": iso(alert.start), "first_seen": iso(alert.since)}
    return {name: getattr(alert, name) for name in names} | times
