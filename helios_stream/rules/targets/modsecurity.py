"""ModSecurity: one chained SecRule.

All text is tested by a hex-escaped `@rx`. With `@streq` and `@contains`, version 3 loads an escaped
quote but never matches it, and reads `%` as the start of a macro.
"""

from collections.abc import Sequence

from helios_stream.rules import regex
from helios_stream.rules.condition import Clause
from helios_stream.rules.target import Export, Heading, Target

_OPERATOR_CHARS = 8000
# Clear of the Core Rule Set, wide enough that two findings hardly collide, and within 32 bits.
_IDS = 1_000_000_000, 2_000_000_000
_VARIABLES = {
    "host": "REQUEST_HEADERS:Host",
    "method": "REQUEST_METHOD",
    "path": "REQUEST_URI_RAW",
    "user_agent": "REQUEST_HEADERS:User-Agent",
    "country": "GEO:COUNTRY_CODE",
    "client_ip": "REMOTE_ADDR",
}


def _operator(clause: Clause) -> str:
    match clause.field:
        case "client_ip":
            single = [value.removesuffix("/128" if ":" in value else "/32") for value in clause.values]
            return f"@ipMatch {','.join(single)}"
        case "host":
            pattern = "(?i)" + regex.any_of(clause.terms, start=r"\A", end=regex.PORT + r"\z")
        case "path":
            pattern = regex.in_request_uri(clause.terms, start=r"\A(?:https?://[^/?]*+)?")
        case _:
            pattern = regex.in_value(clause.terms)
    return f"{'!' * clause.negated}@rx {pattern}"


def _links(clause: Clause, name: str) -> list[tuple[str, str, list[str]]]:
    """The chain's links for a clause, as (variable, operator, actions)."""
    variable, operator = _VARIABLES[clause.field], _operator(clause)
    if clause.field == "country":
        return [("REMOTE_ADDR", "@geoLookup", []), (variable, operator, [])]
    if clause.holds_when_absent:
        # No operator runs on a missing header, but one does on an empty copy of it.
        copy = f"setvar:'tx.{name}=%{{REQUEST_HEADERS.User-Agent}}'"
        return [("REQUEST_METHOD", "@unconditionalMatch", [copy]), (f"TX:{name}", operator, [])]
    return [(variable, operator, [])]


def _export(clauses: Sequence[Clause], heading: Heading) -> Export:
    links = [link for clause in clauses for link in _links(clause, heading.name)]
    action = "deny,status:403" if heading.block else "pass"
    first = [f"id:{heading.number(*_IDS)}", "phase:1", action, "log", f"msg:'{heading.title}'"]
    lines = [f"# {heading.title}"]
    for index, (variable, operator, own) in enumerate(links):
        actions = [*(first if index == 0 else []), "t:none", *own, *(["chain"] * (index < len(links) - 1))]
        lines.append(f'{"    " * bool(index)}SecRule {variable} "{operator}" "{",".join(actions)}"')
    notes = ["Save the rule in a file that your ModSecurity configuration includes, then reload the server."]
    if heading.block:
        notes.append("It blocks only under SecRuleEngine On. Under DetectionOnly it logs.")
    if any(clause.field == "country" for clause in clauses):
        notes.append("The country test needs a build with GeoIP support, and SecGeoLookupDb before the rule.")
    return Export("\n".join(lines) + "\n", notes)


TARGET = Target(
    "modsecurity",
    _export,
    value_chars=1000,
    ascii_only=False,
    knows_countries=False,
    excess=lambda clauses: sum(max(len(_operator(clause)) - _OPERATOR_CHARS, 0) for clause in clauses),
    limit=f"a SecRule is kept to {_OPERATOR_CHARS:,} characters",
)
