"""The JSON API for incidents. Its routes and fields are a promise: add to them, and change none."""

from collections.abc import Sequence

from aiohttp import web

from helios_stream.analysis.incidents.incident import SEVERITIES
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.errors import SettingsError
from helios_stream.review.blocklist import USUAL_KINDS, Choice, attackers, write
from helios_stream.review.console.call import Call
from helios_stream.review.console.responses import as_json
from helios_stream.review.evidence.trail import following
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.triage import set_state

_STATUSES = {"open": (True,), "ended": (False,), "all": (True, False)}


def incidents(call: Call) -> web.Response:
    choice, status = _choice(call, tuple(KINDS)), call.text("status") or "open"
    if status not in _STATUSES:
        raise SettingsError("The parameter status must be open, ended or all.")
    found = call.results.incidents(needed=True).search(call.text("q"))
    listed = [
        one
        for one in found
        if one.is_open in _STATUSES[status] and choice.takes(one.entity, one.kind, one.severity)
    ]
    listed.sort(key=lambda one: (-SEVERITIES.index(one.severity), -one.requests, one.first_s, one.id))
    return as_json({"incidents": [one.whole() for one in call.page_of(listed)], "total": len(listed)})


def incident(call: Call) -> web.Response:
    return as_json(call.results.incidents(needed=True).get(call.text("id")).whole())


def triage(call: Call) -> web.Response:
    state, given, _ = call.results.standings().of(call.results.incidents(needed=True).get(call.text("id")))
    return as_json({"state": state, "triage": given and given.to_dict()})


def set_triage(call: Call) -> web.Response:
    fields, found = call.json("state, author and perhaps note"), call.results.incidents().get(call.text("id"))
    set_state(call.results.triage, found, *map(fields.get, ("state", "author", "note")))
    return triage(call)


def follow(call: Call) -> web.Response:
    followed = Followed.need(call.text("q"))
    return as_json(following(followed, call.results.incidents(), call.results.trail(followed)))


def blocklist(call: Call) -> web.Response:
    results, form, now = call.results, call.text("format") or "plain", call.results.clock.time()
    choice, proxies = _choice(call, USUAL_KINDS), results.settings.trusted_proxies
    entries = attackers(results.open_incidents(), results.verdicts.all(), proxies, choice, now)
    kind = "application/x-ndjson" if form == "json" else "text/plain"
    return web.Response(text=write(entries, form, now), content_type=kind)


def _choice(call: Call, usual_kinds: Sequence[str]) -> Choice:
    kinds = call.request.query.getall("kind", usual_kinds)
    return Choice(call.text("severity") or "low", kinds, call.text("entity") or None)
