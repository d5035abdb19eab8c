"""What every exporter is given and must provide."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_network
from typing import Self

from helios_stream.analysis.incidents.known.edges import has_edges
from helios_stream.analysis.records import iso
from helios_stream.rules.condition import Clause, Field, Term
from helios_stream.rules.rates import Limit
from helios_stream.rules.regex import in_decoded_path

_ASCII_RUN = re.compile("[ -~]+")
# U+FFFD marks bytes that were lost when the log was decoded, so no request holds it there.
_KNOWN_RUN = re.compile("[^\0\ufffd\ud800-\udfff]+")
_SHORTEST_PART = 4
_NETWORKS_KEPT = 20_000  # The clients of a ban, for each WAF.


@dataclass(frozen=True)
class Heading:
    """A rule's identity and what it does. `name` and `title` need no escaping in any string or comment."""

    digest: str
    title: str
    block: bool
    limit: Limit | None = None
    until_s: int | None = None  # The end of a ban.

    @classmethod
    def of(cls, entity_field: str, entity: str, pattern: Mapping[str, str], block: bool) -> Self:
        labels = [(entity_field, entity), *sorted(pattern.items())]
        digest = hashlib.sha256(json.dumps(labels).encode()).hexdigest()[:12]
        title = " ".join(f"{category}={label[:60]}" for category, label in labels)
        return cls(digest, "Helios: " + re.sub(r"[^A-Za-z0-9 ./:=_-]", "_", title)[:240].strip(), block)

    @property
    def name(self) -> str:
        return f"helios_{self.digest}"

    @property
    def removal(self) -> list[str]:
        """The note for a WAF that cannot end a ban by itself."""
        return (
            [f"This WAF has no test of the time, so remove the rule at {iso(self.until_s)}."]
            if self.until_s
            else []
        )

    def number(self, low: int, high: int) -> int:
        return low + int(self.digest, 16) % (high - low)


@dataclass(frozen=True)
class Export:
    text: str
    notes: list[str]


@dataclass(frozen=True)
class Target:
    """One WAF: its exporter and its limits.

    `value_chars` bounds one value, escaped as a regular expression. `excess` says by how much a
    condition is too large, in any unit: 0 when it fits. Without `knows_countries`, the WAF can test a
    country only after its owner has added a GeoIP database. Its rate limits count over one of `periods_s`,
    and allow at least `least_limit` requests. Without `has_clock`, its owner must end a ban.
    """

    name: str
    export: Callable[[Sequence[Clause], Heading], Export]
    value_chars: int
    ascii_only: bool
    excess: Callable[[Sequence[Clause]], float] = lambda clauses: 0
    too_large: str = ""
    longest_ipv6_prefix: int = 128
    knows_countries: bool = True
    periods_s: tuple[int, ...] = (60, 600, 3600)
    least_limit: int = 1
    has_buckets: bool = False
    has_clock: bool = True
    keeps_backslashes: bool = True  # In a path.

    def express(self, field: Field, term: Term) -> Term | None:
        """Give the term, or the nearest wider one that this WAF can hold, or None.

        No rule may name a CDN's edge, since all of a site's visitors come through it.
        """
        if term.operator == "network":
            return _network(term.value, self.longest_ipv6_prefix)
        if not term.value:
            return term if field == "user_agent" else None
        runs = (_ASCII_RUN if self.ascii_only else _KNOWN_RUN).findall(term.value)
        if field == "path" and not self.keeps_backslashes:
            runs = [part for run in runs for part in run.split("\\")]
        part = self._cut(max(runs, key=len, default=""))
        if part == term.value:
            return term
        if field not in ("path", "user_agent") or len(part) < _SHORTEST_PART:
            return None
        at_start = term.operator in ("equals", "prefix") and term.value.startswith(part)
        return Term("prefix" if at_start else "contains", part)

    def _cut(self, value: str) -> str:
        value = value[: self.value_chars]
        while (over := len(in_decoded_path(value)) - self.value_chars) > 0:
            value = value[: -max(over // 16, 1)]  # a character escapes to 16 at most
        return value


@lru_cache(_NETWORKS_KEPT)
def _network(text: str, longest_prefix: int) -> Term | None:
    network = ip_network(text)
    wider = str(network.supernet(new_prefix=min(network.prefixlen, longest_prefix)))
    return None if has_edges(wider) else Term("network", wider)
