"""The list of verdicts, and the forms that give and undo them."""

from aiohttp import web

from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import SettingsError
from helios_stream.review.console.call import Call
from helios_stream.review.console.guard import redirect
from helios_stream.review.console.responses import page
from helios_stream.review.verdicts import new_verdict, newest_first, patterns_for, undo


def verdicts(call: Call) -> web.Response:
    return page(call, "verdicts.html", "Verdicts", verdicts=newest_first(call.results.verdicts.all()))


def preview(call: Call) -> web.Response:
    """A threat hides nothing, so it is saved at once."""
    given = _given(call)
    if given[0].kind != "benign":
        return give(call)
    return page(
        call,
        "hidden.html",
        "Before you save",
        given=given,
        hidden=call.results.hidden_by(given),
        form=call.form(),
        action=f"/verdicts?{call.request.rel_url.raw_query_string}",
        back=_origin(call),
        index=call.results.incidents(),
        standings=call.results.standings(),
        verdicts=[],
    )


def give(call: Call) -> web.Response:
    given = _given(call)
    if call.field("force") != "true":
        call.results.check_verdicts(given)
    call.results.verdicts.put(*given)
    return redirect("/verdicts" if call.text("next") else _origin(call))


def take_back(call: Call) -> web.Response:
    undo(call.results.verdicts, call.text("id"))
    return redirect(call.next_page("/verdicts"))


def _origin(call: Call) -> str:
    return call.next_page(f"/finding?{call.request.rel_url.raw_query_string}#verdict")


def _given(call: Call) -> list[Verdict]:
    """The entity and the labels come in the query, as a form would change their line ends."""
    fields = {name: call.field(name) for name in ("kind", "author", "reason", "expires")}
    if call.text("incident"):
        incident = call.results.incidents().get(call.text("incident"))
        entity, patterns = incident.entity, patterns_for(incident.whole(), fields["kind"])
    else:
        if not (kept := call.form().get("category", [])):
            raise SettingsError("A verdict needs at least one label. Go back and tick one.")
        entity = call.text("entity") or call.field("scope").removeprefix("entity:")
        patterns = [{category: label for category, label in call.pattern().items() if category in kept}]
    scope = {"entity": None if call.field("scope") == "all" else entity}
    return [
        new_verdict(fields | scope | {"pattern": one}, call.results.settings.categories) for one in patterns
    ]
