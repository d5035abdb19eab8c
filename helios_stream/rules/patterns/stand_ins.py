"""Clauses from the evidence, for labels that a WAF cannot see."""

import re

import numpy as np

from helios_stream.analysis.cells import Floats
from helios_stream.rules.backtest.column import Column
from helios_stream.rules.backtest.traffic import Traffic
from helios_stream.rules.condition import Clause, Field, Term
from helios_stream.rules.cover import candidates, common, cover, shares
from helios_stream.rules.memory import remembered
from helios_stream.rules.target import Target

NEARLY_ALL = 0.95
MOST = 0.8
_LEAST_GAIN = 1e-6
_KEPT = 20  # Four fields, for five WAFs.
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_-]{2,40}/?")


def stand_in(target: Target, traffic: Traffic, field: Field) -> list[Clause]:
    """Describe most of the anomaly by `field`, or give no clause when it is spread too widely.

    The first choice matches no logged value beyond the anomaly's own. Failing that, a path, a
    network or an agent's word may take in other values too, and the backtest shows the cost.
    """
    terms = candidates(target, field, traffic.column(field), traffic.anomaly)
    return _described(traffic, field, tuple(terms))


@remembered(_KEPT)
def _described(traffic: Traffic, field: Field, terms: tuple[Term, ...]) -> list[Clause]:
    column = traffic.column(field)
    anomaly = shares(column, traffic.anomaly)
    others = shares(column, traffic.normal) * (anomaly == 0)

    def covered(chosen: tuple[Term, ...]) -> float:
        return float(anomaly[column.matching(chosen)].sum())

    chosen = cover(column, terms, np.where(others > 0, -1.0, anomaly), _LEAST_GAIN)
    if covered(chosen) < NEARLY_ALL:
        if field == "user_agent" and (clauses := _by_word(column, anomaly, others)):
            return clauses
        chosen = max(chosen, cover(column, terms, anomaly - others, _LEAST_GAIN), key=covered)
    return [Clause(field, chosen)] if covered(chosen) >= MOST else []


def _by_word(column: Column, anomaly: Floats, others: Floats) -> list[Clause]:
    """For agents too many to list: a word they share, less the words of the other agents that have it."""

    def words(agent: str) -> list[Term]:
        return [Term("contains", word) for word in _WORD.findall(agent)]

    def share(weights: Floats, word: Term) -> float:
        return round(float(weights[column.members(word)].sum()), 9)

    shared = [word for word in common(column, anomaly, words) if share(anomaly, word) >= NEARLY_ALL]
    if not shared or not others.any():
        return []
    word = min(shared, key=lambda word: share(others, word))
    strays = np.ceil(others * column.matching([word]))
    strays /= max(strays.sum(), 1)
    worth = np.where(anomaly > 0, -1.0, strays)
    excluded = cover(column, common(column, strays, words), worth, _LEAST_GAIN)
    left = column.matching([word]) & ~column.matching(excluded)
    if others[left].sum() > others.sum() / 2:
        return []
    return [Clause("user_agent", (word,))] + [Clause("user_agent", excluded, negated=True)] * bool(excluded)
