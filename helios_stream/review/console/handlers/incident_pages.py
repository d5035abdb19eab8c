"""The pages that list incidents, tell one's story, and follow a client or a path."""

from aiohttp import web

from helios_stream.review.console.call import Call
from helios_stream.review.console.guard import redirect
from helios_stream.review.console.handlers.pages import drafted
from helios_stream.review.console.responses import Addresses, page
from helios_stream.review.incidents.followed import ANSWER_IS_NO_PROOF, Followed
from helios_stream.review.incidents.triage import STATES, set_state
from helios_stream.review.pages import views

_ROWS = 50


def incidents(call: Call) -> web.Response:
    index, standings = call.results.incidents(), call.results.standings()
    wanted = {name: call.text(name) for name in ("severity", "kind", "entity") if call.text(name)}
    found = [
        one
        for one in index.search(call.text("q"))
        if all(getattr(one, name) == value for name, value in wanted.items())
        and call.text("state") in ("", standings.of(one).state)
    ]
    first = call.number("from")
    return page(
        call,
        "incidents.html",
        "Incidents",
        listed=views.Page(found[first : first + _ROWS], first, len(found)),
        sizes={"from": _ROWS},
        wanted=wanted | {"state": call.text("state")},
        states=STATES,
        index=index,
        standings=standings,
    )


def incident(call: Call) -> web.Response:
    """The log is read only when the query asks for evidence or for a target's rule."""
    index = call.results.incidents()
    found = index.get(call.text("id"))
    return page(
        call,
        "incident.html",
        f"{found.sign.title} on {found.entity}",
        listed=found,
        index=index,
        standings=call.results.standings(),
        trail=call.results.trail(found) if call.flag("evidence") else None,
        **drafted(call, found),
    )


def triage(call: Call) -> web.Response:
    found = call.results.incidents().get(call.text("id"))
    set_state(call.results.triage, found, *(call.field(name).strip() for name in ("state", "author", "note")))
    return redirect(Addresses(call.request).incident(found))


def follow(call: Call) -> web.Response:
    followed, index = Followed.need(call.text("q")), call.results.incidents()
    found, first = index.following(followed), call.number("from")
    return page(
        call,
        "follow.html",
        followed.text,
        followed=followed,
        answer_is_no_proof=ANSWER_IS_NO_PROOF,
        listed=views.Page(found[first : first + _ROWS], first, len(found)),
        sizes={"from": _ROWS},
        entities=sorted({one.entity for one in found}),
        index=index,
        standings=call.results.standings(),
        trail=call.results.trail(followed) if call.flag("evidence") else None,
    )
