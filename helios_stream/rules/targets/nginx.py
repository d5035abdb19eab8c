"""nginx: a `map` or `geo` block for each clause, and one `map` that joins them into a variable.

Text is tested by regular expressions, one to a line: plain `map` keys ignore case, some are keywords,
and the parser takes 4,096 bytes a token.
"""

from collections.abc import Sequence

from helios_stream.rules import regex
from helios_stream.rules.condition import ABSENT, Clause, Field, Term
from helios_stream.rules.target import Export, Heading, Target

_VARIABLES = {
    "host": "$host",
    "method": "$request_method",
    "path": "$request_uri",
    "user_agent": "$http_user_agent",
    "country": "$geoip2_country_code",
}


def _key(field: Field, term: Term) -> str:
    if field == "client_ip":
        return term.value
    if term == ABSENT:
        return '""'  # nginx tries no regular expression on an empty value
    if field == "host":
        term = Term(term.operator, term.value.removesuffix("."))  # as $host does
    return f'"~{regex.in_request_uri([term]) if field == "path" else regex.in_value([term])}"'


def _block(opening: str, keys: Sequence[str], negated: bool = False) -> list[str]:
    entries = [f"    {key} {int(not negated)};" for key in keys]
    return [f"{opening} {{", f"    default {int(negated)};", *entries, "}"]


def _export(clauses: Sequence[Clause], heading: Heading) -> Export:
    result = f"${heading.name}"
    parts = [f"{result}_{index}" for index in range(len(clauses))]
    lines = [f"# {heading.title}", "# In the http block:"]
    for clause, part in zip(clauses, parts, strict=True):
        opening = "geo" if clause.field == "client_ip" else f"map {_VARIABLES[clause.field]}"
        lines += _block(f"{opening} {part}", [_key(clause.field, t) for t in clause.terms], clause.negated)
    lines += _block(f'map "{"".join(parts)}" {result}', [f'"{"1" * len(parts)}"'])
    lines.append(f"access_log /var/log/nginx/{heading.name}.log combined if={result};")
    notes = [
        "Include the text in the http block (such as a file in conf.d), run nginx -t, then reload.",
        "A server or location with its own access_log inherits none: repeat the access_log line there.",
    ]
    if heading.block:
        refusal = f"if ({result}) {{ return 403; }}"
        lines += ["# In the site's server block:", f"#   {refusal}"]
        notes.insert(1, f"Nothing is blocked until this line is in the site's server block: {refusal}")
    if any(clause.field == "country" for clause in clauses):
        notes.append(
            "The country test needs the GeoIP2 module, and in the http block: "
            "geoip2 /path/to/country.mmdb { $geoip2_country_code country iso_code; }"
        )
    return Export("\n".join(lines) + "\n", notes)


TARGET = Target("nginx", _export, value_chars=1000, ascii_only=False, knows_countries=False)
