"""The console's pages and forms. Each works without JavaScript."""

from typing import Any

from aiohttp import web

from helios_stream.live.state.delays import roughly
from helios_stream.review.console.call import Call
from helios_stream.review.console.guard import redirect
from helios_stream.review.console.responses import Addresses, page
from helios_stream.review.finding import Finding, NotFoundError
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.index import Listed
from helios_stream.review.pages import views
from helios_stream.review.pages.explanation import Explainer
from helios_stream.review.pages.rendering import static
from helios_stream.settings.types import duration

_ALERTS, _RECORDS, _ELSEWHERE = 8, 50, 20
_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def overview(call: Call) -> web.Response:
    """A search for an address, a network, a path or an incident's id leads straight to its page."""
    results, links, time, query = call.results, Addresses(call.request), call.time(), call.text("q")
    if Followed.read(query):
        return redirect(links.to("/follow", q=query.strip()))
    archive, index, standings = results.archive(), results.incidents(), results.standings()
    if named := next((one for one in index.all if one.id == query.strip()), None):
        return redirect(links.incident(named))
    view = None
    if archive.windows or time is not None:
        alerts, records = call.number("alerts_from"), call.number("from")
        chosen = None if time is None else archive.window(time)
        view = views.overview(
            archive, links, chosen, slice(alerts, alerts + _ALERTS), slice(records, records + _RECORDS), query
        )
    return page(
        call,
        "overview.html",
        "Overview",
        view=view,
        front=views.front(archive, index if results.has_incidents() else None, standings, query)
        if time is None
        else None,
        index=index,
        standings=standings,
        window_length=duration(results.settings.window),
        sizes={"alerts_from": _ALERTS, "from": _RECORDS},
        elsewhere=archive.elsewhere(view.window, query, _ELSEWHERE) if view and query.strip() else [],
        is_loading=archive.is_loading,
        **_notices(call),
        verdicts=results.verdicts.all(),
    )


def entity(call: Call) -> web.Response:
    archive, name = call.results.archive(), call.text("entity")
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
        **_notices(call, name),
        verdicts=call.results.verdicts.all(),
    )


def finding(call: Call) -> web.Response:
    """The log is read only when the query asks for evidence or for a target's rule."""
    archive = call.results.archive()
    found = call.finding(archive)
    window = archive.window(found.start)
    record = archive.record(window, found.entity)
    why = ranking = None
    if any(one["combination"] == found.pattern for one in record["recommendations"]):
        why = Explainer(archive.summary(window)).explain(record)
        ranking = next(one for one in why.recommendations if one.finding == found)
    return page(
        call,
        "finding.html",
        found.entity,
        finding=found,
        window=window,
        **views.alert_of(archive, found),
        why=why,
        ranking=ranking,
        evidence=call.results.evidence(found) if call.text("target") or call.flag("evidence") else None,
        **drafted(call, found),
        index=call.results.incidents(),
        standings=call.results.standings(),
        verdicts=call.results.verdicts.all(),
    )


def drafted(call: Call, subject: Finding | Listed) -> dict[str, Any]:
    """What a page's section for the rule needs. Without a target, nothing is read."""
    options = call.options() if call.text("target") else None
    return {"options": options, "draft": options and views.draft(lambda: call.results.rule(subject, options))}


def alert(call: Call) -> web.Response:
    """One that has ended opens on its peak."""
    archive = call.results.archive()
    found = archive.alert(call.text("id"), call.time())
    episode = None if call.text("window") else archive.episode_of(found)
    return redirect(Addresses(call.request).finding(episode.shown if episode else found))


def static_file(call: Call) -> web.Response:
    name = call.text("name")
    return web.Response(text=static(name), content_type=_TYPES[name.rpartition(".")[2]])


def nothing(call: Call) -> web.Response:
    raise NotFoundError(
        f"Nothing answers {call.request.method} at this address. Check the path and the method."
    )


def _notices(call: Call, only: str | None = None) -> dict[str, Any]:
    waits = call.results.delays().waited_for()
    return {
        "cautions": call.results.cautions().messages(only),
        "off_time": {name: one for name, one in call.results.off_time().items() if only in (None, name)},
        "waited_for": [(name, roughly(wait_s)) for name, wait_s in waits.items() if only in (None, name)],
    }
