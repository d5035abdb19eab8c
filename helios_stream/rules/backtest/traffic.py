"""A site's requests, divided into the attack and the normal ones: the backtest."""

import weakref
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from helios_stream.rules.backtest.column import Column
from helios_stream.rules.backtest.requests import Requests
from helios_stream.rules.backtest.rows import Rows
from helios_stream.rules.condition import Clause, Field, Term
from helios_stream.rules.memory import remembered
from helios_stream.rules.rates import Limit
from helios_stream.rules.rule import Backtest, Dropped

# About what one subject's drafts try, for all WAFs.
_BACKTESTS_KEPT, _LIMITS_KEPT = 500, 12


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


@dataclass(frozen=True, eq=False)
class Traffic:
    """A row is of the `anomaly`, is `normal`, or is from other `attackers`."""

    requests: Requests
    anomaly: Rows
    normal: Rows
    attackers: Rows

    def column(self, name: Field) -> Column:
        return self.requests.column(name)

    def matching(self, clauses: Iterable[Clause]) -> Rows:
        return self.requests.matching(clauses)

    def stopped(self, clauses: Iterable[Clause], limit: Limit | None = None) -> Rows:
        """A limit may stop only some of a row's requests, so this goes on the left of an `&`."""
        matched = self.matching(clauses)
        return matched if limit is None else _refused(self.requests, matched, limit)

    def backtest(self, clauses: Iterable[Clause], limit: Limit | None = None) -> Backtest:
        return self._backtest(frozenset((one.field, one.terms, one.negated) for one in clauses), limit)

    def try_out(self, make: Callable[[Self], Plan | None]) -> Plan | None:
        """Make a plan from the first half of the requests, and test it on the second.

        That plan stays if it does as well over both as one that is made from both.
        """
        whole, (first, rest) = make(self), self._halves
        if whole is None or not (first.anomaly and rest.anomaly):
            return whole
        if (early := make(first)) is None:
            return replace(whole, is_untested=True)
        held_out = rest.backtest(early.clauses, early.limit)
        own, other = (self.backtest(one.clauses, one.limit) for one in (early, whole))
        if own.anomaly_matched >= other.anomaly_matched and own.normal_matched <= other.normal_matched:
            is_same = (early.clauses, early.limit) == (whole.clauses, whole.limit)
            return replace(whole if is_same else early, held_out=held_out)
        return replace(whole, held_out=held_out, is_untested=True)

    @remembered(_BACKTESTS_KEPT)
    def _backtest(
        self, tests: frozenset[tuple[Field, tuple[Term, ...], bool]], limit: Limit | None
    ) -> Backtest:
        stopped = self.stopped(
            (Clause(field, terms, negated=is_not) for field, terms, is_not in tests), limit
        )
        return Backtest(
            anomaly_matched=(stopped & self.anomaly).total,
            anomaly_total=self.anomaly.total,
            normal_matched=(stopped & self.normal).total,
            normal_total=self.normal.total,
            attackers_matched=(stopped & self.attackers).total,
        )

    @cached_property
    def _halves(self) -> tuple[Self, Self]:
        first = replace(self, anomaly=self._early(self.anomaly), normal=self._early(self.normal))
        return first, replace(self, anomaly=self.anomaly - first.anomaly, normal=self.normal - first.normal)

    def _early(self, rows: Rows) -> Rows:
        """Those up to the middle request's second, unless that leaves none."""
        if not rows:
            return rows
        first_s, last_s = self.requests.span
        times = range(first_s, last_s + 1)
        middle_s = times[
            bisect_left(times, rows.total / 2, key=lambda one: (rows & self.requests.until(one)).total)
        ]
        early = rows & self.requests.until(middle_s)
        return early if rows - early else rows & self.requests.until(middle_s - 1)


@remembered(1)
def divide(requests: Requests, anomaly: Rows, alike: Rows | None = None) -> Traffic:
    """`alike` are more rows that are not normal, beside known attackers'."""
    hostile = requests.from_attackers | (alike or anomaly)
    # The requests remember it. In a cycle, both would stay in a worker's memory long after the draft.
    return Traffic(weakref.proxy(requests), anomaly, requests.all - anomaly - hostile, hostile - anomaly)


@remembered(_LIMITS_KEPT)
def _refused(requests: Requests, matched: Rows, limit: Limit) -> Rows:
    (numbers, counts), refused = matched.listed(), np.zeros(len(requests.times), dtype=np.int64)
    # Within a second the log's order may differ from one reading to the next, so it must not count.
    order = np.lexsort((requests.column("user_agent").codes[numbers], requests.endpoints[numbers]))
    numbers, counts = numbers[order], counts[order]
    clients = requests.column("client_ip").codes[numbers]
    refused[numbers] = limit.refused(clients, requests.times[numbers], counts)
    return Rows.counting(refused)
