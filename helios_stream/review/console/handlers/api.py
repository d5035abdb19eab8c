"""The JSON API. Its routes and fields are a promise: add to them, and change none."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from aiohttp import web

from helios_stream.analysis.records import iso
from helios_stream.analysis.verdicts import Verdict
from helios_stream.review.archive.base import Archive, Episode
from helios_stream.review.archive.index import Window
from helios_stream.review.console.call import Call
from helios_stream.review.console.responses import as_json
from helios_stream.review.evidence.model import identity
from helios_stream.review.finding import Finding
from helios_stream.review.verdicts import new_verdict, newest_first, undo

T = TypeVar("T")


def windows(call: Call) -> web.Response:
    archive = call.results.archive()
    return _listing(call, archive, "windows", archive.windows[::-1], lambda some: list(map(_window, some)))


def summary(call: Call) -> web.Response:
    archive = call.results.archive()
    return as_json(archive.summary(archive.window(call.time("time"))))


def records(call: Call) -> web.Response:
    archive = call.results.archive()
    window = archive.window(call.time())
    positions = archive.ranked(window, call.text("q"))
    if entity := call.text("entity"):
        positions = [at for at in positions if window.entities[at] == entity]
    return _listing(call, archive, "records", positions, lambda some: archive.records(window, some))


def alerts(call: Call) -> web.Response:
    archive, start = call.results.archive(), call.time()
    episodes = archive.episodes(None if start is None else archive.window(start), call.text("q"))
    return _listing(call, archive, "alerts", episodes, lambda some: list(map(_episode, some)))


def delays(call: Call) -> web.Response:
    off_time, waits = call.results.off_time().items(), call.results.delays().waited_for().items()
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
    subject = call.subject()
    found = call.results.evidence(subject) if isinstance(subject, Finding) else call.results.trail(subject)
    return as_json(identity(subject) | found.to_dict())


def rule(call: Call) -> web.Response:
    options, subject = call.options(), call.subject()
    return as_json(identity(subject) | call.results.rule(subject, options).to_dict())


def verdicts(call: Call) -> web.Response:
    return as_json({"verdicts": [verdict.to_dict() for verdict in newest_first(call.results.verdicts.all())]})


def give_verdict(call: Call) -> web.Response:
    verdict = _verdict(call)
    if not call.flag("force"):
        call.results.check_verdicts([verdict])
    call.results.verdicts.put(verdict)
    return as_json(verdict.to_dict(), 201)


def preview_verdict(call: Call) -> web.Response:
    return as_json(call.results.hidden_by([_verdict(call)]).to_dict())


def undo_verdict(call: Call) -> web.Response:
    return as_json(undo(call.results.verdicts, call.text("id")).to_dict())


def _listing(
    call: Call, archive: Archive, name: str, items: Sequence[T], to_json: Callable[[Sequence[T]], object]
) -> web.Response:
    return as_json({name: to_json(call.page_of(items)), "total": len(items), "loading": archive.is_loading})


def _verdict(call: Call) -> Verdict:
    return new_verdict(
        call.json("kind, entity, pattern, author and reason"), call.results.settings.categories
    )


def _window(window: Window) -> dict[str, Any]:
    fields = window.totals._asdict()
    return {"window_start": iso(window.start), "window_end": iso(fields.pop("end"))} | fields


def _episode(episode: Episode) -> dict[str, Any]:
    alert = episode.latest
    names = ("id", "entity", "pattern", "observed", "expected", "score", "known_threat")
    times = {"window_start": iso(alert.start), "first_seen": iso(alert.since)}
    return {name: getattr(alert, name) for name in names} | times
