"""The console's pages and forms. Each works without JavaScript."""

from typing import Any

from aiohttp import web

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.review.console.call import Call
from helios_stream.review.console.guard import redirect
from helios_stream.review.console.responses import Addresses, page
from helios_stream.review.finding import NotFoundError
from helios_stream.review.pages import views
from helios_stream.review.pages.explanation import Explainer
from helios_stream.review.pages.rendering import static
from helios_stream.review.verdicts import new_verdict, newest_first, undo
from helios_stream.rules import Rule
from helios_stream.settings.types import duration
from helios_stream.stream.state.delays import roughly

_ALERTS, _RECORDS, _ELSEWHERE = 8, 50, 20
_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def overview(call: Call) -> web.Response:
    archive, time, query = call.backend.archive(), call.time(), call.text("q")
    if not archive.windows and time is None:
        length = duration(call.backend.settings.window)
        return page(call, "waiting.html", "Overview", window_length=length, **_delays(call))
    alerts, records = call.number("alerts_from"), call.number("from")
    view = views.overview(
        archive,
        Addresses(call.request),
        None if time is None else archive.window(time),
        slice(alerts, alerts + _ALERTS),
        slice(records, records + _RECORDS),
        query,
    )
    return page(
        call,
        "overview.html",
        "Overview",
        view=view,
        sizes={"alerts_from": _ALERTS, "from": _RECORDS},
        elsewhere=archive.elsewhere(view.window, query, _ELSEWHERE) if query.strip() else [],
        is_loading=archive.is_loading,
        **_delays(call),
        verdicts=call.backend.verdicts.all(),
    )


def entity(call: Call) -> web.Response:
    archive, name = call.backend.archive(), call.text("entity")
    window = archive.window(call.time())
    record = archive.record(window, name)
    return page(
        call,
        "entity.html",
        name,
        why=Explainer(archive.summary(window)).explain(record),
        window=window,
        episodes=archive.episodes(window, entity=name),
        strip=views.strip(archive, Addresses(call.request), window, name),
        most={"recommendations": None, "baseline": None},
        **_delays(call, name),
        verdicts=call.backend.verdicts.all(),
    )


def finding(call: Call) -> web.Response:
    """The log is read only when the query asks for evidence or for a target's rule."""
    archive = call.backend.archive()
    found = call.finding(archive)
    window = archive.window(found.start)
    record = archive.record(window, found.entity)
    why = ranking = None
    if any(one["combination"] == found.pattern for one in record["recommendations"]):
        why = Explainer(archive.summary(window)).explain(record)
        ranking = next(one for one in why.recommendations if one.finding == found)
    target, block = call.text("target") and call.target(), call.flag("block")
    rule: Rule | str | None = None
    try:
        rule = call.backend.rule(found, target, block) if target else None
    except HeliosError as refusal:
        rule = str(refusal)
    return page(
        call,
        "finding.html",
        found.entity,
        finding=found,
        window=window,
        alert=next((one for one in record["alerts"] if one["pattern"] == found.pattern), None),
        why=why,
        ranking=ranking,
        evidence=call.backend.evidence(found) if target or call.flag("evidence") else None,
        target=target,
        block=block,
        rule=rule,
        verdicts=call.backend.verdicts.all(),
    )


def alert(call: Call) -> web.Response:
    return redirect(
        Addresses(call.request).finding(call.backend.archive().alert(call.text("id"), call.time()))
    )


def incident(call: Call) -> web.Response:
    found = call.backend.incident(call.text("id"))
    return page(call, "incident.html", f"{found['kind']} on {found['entity']}", incident=found)


def verdicts(call: Call) -> web.Response:
    return page(call, "verdicts.html", "Verdicts", verdicts=newest_first(call.backend.verdicts.all()))


def give_verdict(call: Call) -> web.Response:
    """The entity and the labels come in the query, as a form would change their line ends."""
    kept = call.form().get("category", [])
    if not kept:
        raise SettingsError("A verdict needs at least one label. Go back and tick one.")
    fields = {name: call.field(name) for name in ("kind", "author", "reason", "expires")} | {
        "entity": None if call.field("scope") == "all" else call.text("entity"),
        "pattern": {category: label for category, label in call.pattern().items() if category in kept},
    }
    call.backend.verdicts.put(new_verdict(fields, call.backend.settings.categories))
    return redirect(f"/finding?{call.request.rel_url.raw_query_string}#verdict")


def undo_verdict(call: Call) -> web.Response:
    undo(call.backend.verdicts, call.text("id"))
    return redirect(call.next_page("/verdicts"))


def static_file(call: Call) -> web.Response:
    name = call.text("name")
    return web.Response(text=static(name), content_type=_TYPES[name.rpartition(".")[2]])


def nothing(call: Call) -> web.Response:
    raise NotFoundError(
        f"Nothing answers {call.request.method} at this address. Check the path and the method."
    )


def _delays(call: Call, only: str | None = None) -> dict[str, Any]:
    waits = call.backend.delays().waited_for()
    return {
        "off_time": {name: one for name, one in call.backend.off_time().items() if only in (None, name)},
        "waited_for": [(name, roughly(wait_s)) for name, wait_s in waits.items() if only in (None, name)],
    }
