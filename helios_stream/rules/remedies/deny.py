"""Denying requests by what they ask for or by their tool, whoever sends them."""

import re

from helios_stream.analysis.incidents.published import PublishedIncident, main_sign
from helios_stream.rules.backtest.traffic import Plan, Traffic
from helios_stream.rules.condition import Clause, Field, Term
from helios_stream.rules.cover import candidates, cover, is_browser, shares, with_extra_paths
from helios_stream.rules.paths import resolved_path
from helios_stream.rules.patterns.refine import fit
from helios_stream.rules.remedies import UnfitError
from helios_stream.rules.remedies.endpoints import endpoint
from helios_stream.rules.target import Target

_LEAST_GAIN = 0.01
# A folder or a file, such as /.git/ or /.env. Certificates are renewed through /.well-known/, but seldom.
_HIDDEN = re.compile(r"/\.(?!well-known/)[^/]+/?")
_LEAST_NORMAL = 20  # With fewer requests, the log cannot show what visitors do not use.


def plan(target: Target, traffic: Traffic, scope: list[Clause], incident: PublishedIncident) -> Plan:
    """Only a secret, a shell or what the site lacks is denied to all. A login or a page must stay open."""
    aim = main_sign(incident).aim
    if aim == "file":
        clauses = [Clause("path", with_extra_paths(target, _served(target, traffic, incident)))]
        if not clauses[0].terms:
            raise UnfitError("this WAF cannot hold the paths")
    elif traffic.normal.total < _LEAST_NORMAL:
        raise UnfitError("the log has too few normal requests to show what visitors need")
    elif aim == "missing" and (paths := _unused(target, traffic, "path")):
        clauses = [Clause("path", paths)]
    elif tools := _unused(target, traffic, "user_agent"):
        clauses = [*endpoint(target, traffic, scope), Clause("user_agent", tools)]
    else:
        raise UnfitError("the pages must stay open, and the attack has no user agent that sets it apart")
    fitted = fit(target, traffic, [*scope, *clauses])
    if not any(one.field == clauses[-1].field and one.role != "entity" for one in fitted):
        raise UnfitError(target.too_large)
    return Plan(fitted, "deny")


def _served(target: Target, traffic: Traffic, incident: PublishedIncident) -> tuple[Term, ...]:
    """A hidden folder or file is denied wherever it lies, unless visitors are served from one."""
    column, requests = traffic.column("path"), traffic.requests
    is_used = column.totals(traffic.normal & requests.served) > 0
    sent = column.heaviest(column.totals(traffic.anomaly), len(incident["succeeded"]))
    listed = [resolved_path(one["path"]) for one in incident["succeeded"]]
    terms = []
    for path in dict.fromkeys([*(value for value, _ in sent), *listed]):
        choices = [Term("equals", path)]
        if hidden := _HIDDEN.search(path):
            wide = Term("contains" if hidden[0].endswith("/") else "suffix", hidden[0])
            choices = [wide, Term("prefix", path[: hidden.end()]), *choices]
        held = [term for one in choices if (term := target.express("path", one))]
        terms += [one for one in held if not is_used[column.members(one)].any()][:1] or held[-1:]
    return tuple(dict.fromkeys(terms))


def _unused(target: Target, traffic: Traffic, field: Field) -> tuple[Term, ...]:
    """The terms that cover the attack, of those under which no visitor is served."""
    column, requests = traffic.column(field), traffic.requests
    served = traffic.normal & requests.served
    has_clients = field == "user_agent" and traffic.column("client_ip").is_logged
    is_used = column.totals(served & requests.from_visitors if has_clients else served) > 0
    if field == "user_agent" and not column.is_logged:
        return ()  # The log does not record them.
    terms = [
        term
        for term in candidates(target, field, column, traffic.anomaly)
        if not is_used[column.members(term)].any() and not (field == "user_agent" and is_browser(term))
    ]
    return cover(column, terms, shares(column, traffic.anomaly), _LEAST_GAIN)
