"""A site's requests, divided into the attack and the normal ones: the backtest."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from helios_stream.analysis.cells import Floats, Mask
from helios_stream.rules.condition import Clause, Field
from helios_stream.rules.rates import Limit
from helios_stream.rules.requests import Column, Requests
from helios_stream.rules.rule import Backtest, Dropped


@dataclass(frozen=True)
class Plan:
    """A rule before it is written for a WAF."""

    clauses: Sequence[Clause]
    remedy: str = "deny"
    limit: Limit | None = None
    dropped: Sequence[Dropped] = ()
    notes: Sequence[str] = ()
    held_out: Backtest | None = None
    is_for_incident: bool = False
    is_untested: bool = False  # The first half of the requests gave another rule than this.


@dataclass(frozen=True)
class Traffic:
    """`anomaly`, `normal` and `attackers` hold each row's requests of that kind."""

    requests: Requests
    anomaly: Floats
    normal: Floats
    attackers: Floats = field(repr=False)

    @classmethod
    def of(cls, requests: Requests, is_anomaly: Mask, is_like: Mask | bool = False) -> Self:
        """`is_like` marks more rows that are not normal, beside known attackers'."""
        is_hostile = (requests.from_attackers | is_like) & ~is_anomaly
        counts = requests.counts
        return cls(requests, counts * is_anomaly, counts * ~(is_anomaly | is_hostile), counts * is_hostile)

    def column(self, name: Field) -> Column:
        return self.requests.column(name)

    def matching(self, clauses: Iterable[Clause]) -> Mask:
        return self.requests.matching(clauses)

    def stopped(self, clauses: Iterable[Clause], limit: Limit | None = None) -> Mask | Floats:
        """The share of each row's requests that a rule stops."""
        matched = self.matching(clauses)
        if limit is None:
            return matched
        requests, shares = self.requests, np.zeros(len(matched))
        clients, counts = self.column("client_ip").codes[matched], requests.counts[matched]
        shares[matched] = limit.refused(clients, requests.times[matched], counts) / counts
        return shares

    def backtest(self, clauses: Iterable[Clause], limit: Limit | None = None) -> Backtest:
        stopped = self.stopped(clauses, limit)
        return Backtest(
            anomaly_matched=total(self.anomaly, stopped),
            anomaly_total=int(self.anomaly.sum()),
            normal_matched=total(self.normal, stopped),
            normal_total=int(self.normal.sum()),
            attackers_matched=total(self.attackers, stopped),
        )

    def try_out(self, make: Callable[[Self], Plan | None]) -> Plan | None:
        """Make a plan from the first half of the requests, and test it on the second.

        That plan stays if it does as well over both as one that is made from both.
        """
        whole = make(self)
        is_early = self._is_early(self.anomaly), self._is_early(self.normal)
        first = replace(self, anomaly=self.anomaly * is_early[0], normal=self.normal * is_early[1])
        rest = replace(self, anomaly=self.anomaly - first.anomaly, normal=self.normal - first.normal)
        if whole is None or not (first.anomaly.any() and rest.anomaly.any()):
            return whole
        if (early := make(first)) is None:
            return replace(whole, is_untested=True)
        held_out = rest.backtest(early.clauses, early.limit)
        own, other = (self.backtest(one.clauses, one.limit) for one in (early, whole))
        if own.anomaly_matched >= other.anomaly_matched and own.normal_matched <= other.normal_matched:
            is_same = (early.clauses, early.limit) == (whole.clauses, whole.limit)
            return replace(whole if is_same else early, held_out=held_out)
        return replace(whole, held_out=held_out, is_untested=True)

    def _is_early(self, weights: Floats) -> Mask:
        times = self.requests.times
        if not weights.any():
            return np.ones(len(times), dtype=bool)
        present = weights > 0
        middle = np.quantile(times[present], 0.5, weights=weights[present], method="inverted_cdf")
        found: Mask = times <= middle if middle < times[present].max() else times < middle
        return found


def total(weights: Floats, shares: Mask | Floats) -> int:
    return round(float(np.einsum("i,i", weights, shares)))
