"""Cloudflare: a WAF custom rule, with no regular expression, since those need a Business plan."""

import json
from collections.abc import Sequence

from helios_stream.rules.condition import Clause
from helios_stream.rules.target import Export, Heading, Target

_EXPRESSION_CHARS = 4096
_FIELDS = {
    "host": "http.host",
    "method": "http.request.method",
    "path": "raw.http.request.uri.path",
    "user_agent": "http.user_agent",
    "country": "ip.src.country",
    "client_ip": "ip.src",
}
_TESTS = {"prefix": "starts_with({}, {})", "suffix": "ends_with({}, {})", "contains": "{} contains {}"}


def _clause(clause: Clause) -> str:
    """On printable ASCII, JSON's escapes are exactly the two that the Rules language documents."""
    field = _FIELDS[clause.field]
    if clause.field == "client_ip":
        return f"{field} in {{{' '.join(clause.values)}}}"
    tests = []
    if whole := [json.dumps(term.value) for term in clause.terms if term.operator == "equals"]:
        tests.append(f"{field} eq {whole[0]}" if len(whole) == 1 else f"{field} in {{{' '.join(whole)}}}")
    for term in clause.terms:
        if term.operator in _TESTS:
            tests.append(_TESTS[term.operator].format(field, json.dumps(term.value)))
        elif clause.field == "host":
            tests.append(_TESTS["prefix"].format(field, json.dumps(term.value + ":")))
    choice = " or ".join(tests)
    return f"not ({choice})" if clause.negated else f"({choice})" if len(tests) > 1 else choice


def _expression(clauses: Sequence[Clause]) -> str:
    return " and ".join(map(_clause, clauses))


def _export(clauses: Sequence[Clause], heading: Heading) -> Export:
    rule = {
        "ref": heading.name,
        "description": heading.title,
        "expression": _expression(clauses),
        "action": "block" if heading.block else "log",
    }
    notes = [
        "Add the rule to the zone's http_request_firewall_custom ruleset through the Rulesets API. "
        "For the dashboard's expression editor, take the expression out with jq -r .expression."
    ]
    if not heading.block:
        notes.append("The log action needs an Enterprise plan. On others, managed_challenge is the mildest.")
    return Export(json.dumps(rule, indent=2) + "\n", notes)


TARGET = Target(
    "cloudflare",
    _export,
    value_chars=500,
    ascii_only=True,
    excess=lambda clauses: max(len(_expression(clauses)) - _EXPRESSION_CHARS, 0),
    limit=f"Cloudflare allows {_EXPRESSION_CHARS:,} characters",
)
