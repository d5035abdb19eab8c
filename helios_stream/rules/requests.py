"""A site's requests as arrays, on which conditions are evaluated."""

from collections.abc import Iterable
from functools import cached_property
from ipaddress import ip_address, ip_network
from socket import AF_INET, AF_INET6, inet_pton
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from helios_stream.analysis.cells import Floats, Mask
from helios_stream.analysis.crawlers import crawler_name
from helios_stream.analysis.incidents.known.path_shapes import ASSET, PATH_SHAPES
from helios_stream.analysis.incidents.known.secrets import SURE_SECRET
from helios_stream.rules.condition import Clause, Field, Term
from helios_stream.rules.paths import normal_paths

_IPV4_MAPPED = bytes(10) + b"\xff\xff"
_KEY_BYTES = 17
_MOST_MASKS = 200  # Of rows, kept for the next condition that has the same clause.
_PAGES_OF_A_VISITOR = 3  # A page and two more, or its assets. A guesser is served only the login.


class Marks(NamedTuple):
    """The rows that have a finding's pattern: at any time, during its alert, and in its own window."""

    in_pattern: Mask
    in_alert: Mask
    in_window: Mask


class Column:
    """One field's distinct values, sorted, so that a term is tested once for each and not for each row."""

    def __init__(self, rows: pl.Series) -> None:
        distinct = rows.unique().sort()
        self.values = distinct
        self.codes = rows.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.intp)
        self._matches: dict[Term, Mask] = {}

    def totals(self, weights: Floats) -> Floats:
        """Sum the rows' weights for each value."""
        return np.bincount(self.codes, weights, len(self.values)).astype(np.float64, copy=False)

    def heaviest(self, totals: Floats, count: int) -> list[tuple[str, float]]:
        present = np.flatnonzero(totals > 0)
        top = present[np.argsort(-totals[present], kind="stable")[:count]]
        return list(zip(self.values.gather(top).to_list(), totals[top].tolist(), strict=True))

    def value_of(self, row: int) -> str:
        return str(self.values[int(self.codes[row])])

    def matching(self, term: Term) -> Mask:
        if term not in self._matches:
            self._matches[term] = self._test(term)
        return self._matches[term]

    def matching_any(self, terms: Iterable[Term]) -> Mask:
        mask = np.zeros(len(self.values), dtype=bool)
        for term in terms:
            mask |= self.matching(term)
        return mask

    def _test(self, term: Term) -> Mask:
        match term.operator:
            case "equals":
                found = self.values == term.value
            case "prefix":
                found = self.values.str.starts_with(term.value)
            case "suffix":
                found = self.values.str.ends_with(term.value)
            case "contains":
                found = self.values.str.contains(term.value, literal=True)
            case "network":
                network = ip_network(term.value)
                first, last = (_key(end.packed) for end in (network[0], network[-1]))
                return (self._addresses >= first) & (self._addresses <= last)
        return found.to_numpy()

    @cached_property
    def _addresses(self) -> NDArray[np.bytes_]:
        return np.array([_key(_pack(value)) for value in self.values.to_list()], dtype=f"S{_KEY_BYTES}")


class Requests:
    """One entity's requests. Every rule for that entity can be drafted from the same one.

    The frame has the nullable strings `host`, `client_ip`, `method`, `path`, `user_agent` and `country`, and
    `time` in seconds, `count`, `is_served` and `is_hostile`, which marks known attackers. Paths and user
    agents must be as the client sent them, not cut short or escaped.
    """

    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame
        self.counts: Floats = frame["count"].cast(pl.Float64).to_numpy()
        self.times = frame["time"].cast(pl.Int64).to_numpy()
        self.is_served: Mask = frame["is_served"].to_numpy()
        self._columns: dict[Field, Column] = {}
        self._masks: dict[tuple[Field, tuple[Term, ...]], Mask] = {}

    def column(self, field: Field) -> Column:
        if field not in self._columns:
            rows = self._frame[field].cast(pl.String).fill_null("")
            self._columns[field] = Column(normal_paths(rows) if field == "path" else rows)
        return self._columns[field]

    def matching(self, clauses: Iterable[Clause]) -> Mask:
        """Mark the rows for which every clause holds."""
        mask = np.ones(len(self.counts), dtype=bool)
        for clause in clauses:
            key = clause.field, clause.terms
            if key not in self._masks:
                if len(self._masks) >= _MOST_MASKS:
                    self._masks.clear()
                column = self.column(clause.field)
                self._masks[key] = column.matching_any(clause.terms)[column.codes]
            mask &= self._masks[key] != clause.negated
        return mask

    @cached_property
    def from_visitors(self) -> Mask:
        """The rows of clients that use the site, as against bots that no incident has named."""
        clients, paths = self.column("client_ip"), self.column("path")
        pairs = np.unique((clients.codes * len(paths.values) + paths.codes)[self.is_served])
        served = np.bincount(pairs // max(len(paths.values), 1), minlength=len(clients.values))
        found: Mask = (served >= _PAGES_OF_A_VISITOR)[clients.codes]
        return found

    @cached_property
    def from_browsers(self) -> Mask:
        """The rows of visitors that are served both pages and assets, and that no incident names."""
        clients, paths = self.column("client_ip"), self.column("path")
        is_asset = paths.values.str.to_lowercase().str.contains(PATH_SHAPES[ASSET]).to_numpy()[paths.codes]
        assets, pages = (
            clients.totals(self.counts * (self.is_served & one)) for one in (is_asset, ~is_asset)
        )
        is_browser = (assets > 0) & (pages > 0) & (clients.values != "").to_numpy()
        found: Mask = is_browser[clients.codes] & self.from_visitors & ~self.from_attackers
        return found

    @cached_property
    def from_attackers(self) -> Mask:
        """Known attackers' rows, and those in which a stranger asks for a secret."""
        paths = self.column("path")
        is_secret = paths.values.str.to_lowercase().str.contains(SURE_SECRET).to_numpy()[paths.codes]
        found: Mask = self._frame["is_hostile"].to_numpy() | (is_secret & ~self.from_visitors)
        return found

    @cached_property
    def endpoints(self) -> NDArray[np.intp]:
        """A number for each row's method and path."""
        paths = self.column("path")
        numbers: NDArray[np.intp] = self.column("method").codes * len(paths.values) + paths.codes
        return numbers

    @cached_property
    def crawlers(self) -> pl.Series:
        """For each user agent, the crawler that it names, or null."""
        return pl.select(crawler_name(pl.lit(self.column("user_agent").values))).to_series()


def network_of(address: str, ipv4_prefix: int = 32, ipv6_prefix: int = 128) -> Term | None:
    """The network around an address, rebuilt from its bytes so that no logged text survives."""
    packed = _pack(address)
    if not packed:
        return None
    prefix = ipv4_prefix if len(packed) == 4 else ipv6_prefix
    return Term("network", str(ip_network((ip_address(packed), prefix), strict=False)))


def _pack(address: str) -> bytes:
    """4 bytes for IPv4, even when it is written as IPv6, 16 for IPv6, and none for anything else."""
    try:
        packed = inet_pton(AF_INET6 if ":" in address else AF_INET, address)
    except (OSError, ValueError):
        return b""
    return packed.removeprefix(_IPV4_MAPPED)


def _key(packed: bytes) -> bytes:
    """Sort by IP version first, so that no IPv6 network spans an IPv4 address."""
    return bytes([len(packed)]) + packed
