"""The target-neutral condition: clauses that must all hold, each a choice of terms on one field.

Every exporter gives a clause the same meaning, which is what lets one backtest serve them all:

- The host is compared in lower case and without its port. All other text is case-sensitive.
- The path is the one that a server resolves, without the query string: see paths.py.
- A missing user agent is an empty one.
"""

import json
from dataclasses import dataclass
from typing import Literal, NamedTuple

Field = Literal["host", "method", "path", "user_agent", "country", "client_ip"]
Operator = Literal["equals", "prefix", "suffix", "contains", "network"]
Role = Literal["entity", "pattern", "narrowing"]

_SUBJECTS: dict[Field, str] = {
    "host": "The host",
    "method": "The method",
    "path": "The path",
    "user_agent": "The user agent",
    "country": "The client's country",
    "client_ip": "The client's address",
}
_VERBS: dict[Operator, tuple[str, str]] = {
    "equals": ("is", "is not"),
    "prefix": ("starts with", "does not start with"),
    "suffix": ("ends with", "does not end with"),
    "contains": ("contains", "does not contain"),
    "network": ("is in", "is not in"),
}
_QUOTED_CHARS = 200
_QUOTED_TERMS, _EXAMPLES = 20, 5  # Of a longer list, only examples are shown.


class Term(NamedTuple):
    operator: Operator
    value: str


ABSENT = Term("equals", "")


@dataclass(frozen=True)
class Clause:
    """Holds when any term does, or with `negated` when none does. The most useful term comes first.

    `categories` are the fields of the finding that the clause answers for. With `stand_in`, it
    does so by values from the evidence or by a widened label, not by the labels themselves.
    """

    field: Field
    terms: tuple[Term, ...]
    role: Role = "pattern"
    categories: tuple[str, ...] = ()
    stand_in: bool = False
    negated: bool = False

    @property
    def values(self) -> list[str]:
        return [term.value for term in self.terms]

    @property
    def holds_when_absent(self) -> bool:
        return (ABSENT in self.terms) != self.negated

    def sentence(self) -> str:
        joint = " and " if self.negated else " or "
        choices: dict[str, list[str]] = {}
        quoted = self.terms if len(self.terms) <= _QUOTED_TERMS else self.terms[:_EXAMPLES]
        for term in quoted:
            shown = term.value if term.operator == "network" else quote(term.value)
            verb = _VERBS[term.operator][self.negated]
            choices.setdefault(verb, []).append("missing or empty" if term == ABSENT else shown)
        tests = f",{joint}".join(f"{verb} {' or '.join(values)}" for verb, values in choices.items())
        if len(quoted) < len(self.terms):
            tests += f" or {len(self.terms) - len(quoted):,} more"
        if self.stand_in:
            tests += f" (in place of {' and '.join(map(printable, self.categories))})"
        elif self.role == "narrowing":
            tests += " (where the anomaly is concentrated)"
        return f"{_SUBJECTS[self.field]} {tests}."


def printable(text: str) -> str:
    """Escape text to printable ASCII for a reader, and cut it when it is long."""
    return json.dumps(text[:_QUOTED_CHARS])[1:-1] + ("..." if len(text) > _QUOTED_CHARS else "")


def quote(text: str) -> str:
    return f'"{printable(text)}"'
