"""Fitting a condition to a WAF's limits, narrowing it to the anomaly, and freeing it of what it needs not."""

from collections.abc import Iterator
from dataclasses import replace

from helios_stream.rules.backtest.harm import lockout
from helios_stream.rules.backtest.traffic import Traffic
from helios_stream.rules.condition import Clause, Field, Term
from helios_stream.rules.cover import candidates, cover, shares, with_extra_paths
from helios_stream.rules.patterns.stand_ins import NEARLY_ALL
from helios_stream.rules.rule import ENOUGH, HARMFUL_SHARE
from helios_stream.rules.target import Target

# The most harm that a rule may do weighs as much as the most that it may miss.
_NORMAL_COST = (1 - ENOUGH) / HARMFUL_SHARE
_LEAST_GAIN = 0.02
# Clients come last: an attacker changes address more easily than aim or tool.
_NARROWING_FIELDS: tuple[Field, ...] = ("path", "user_agent", "client_ip")
_WHEREABOUTS: tuple[Field, ...] = ("client_ip", "country")


def fit(target: Target, traffic: Traffic, clauses: list[Clause]) -> list[Clause]:
    """Shed terms or clauses until the condition fits, each time those that the backtest misses least.

    Of equal choices take the one that frees most room, then the clause that says least alone.
    The entity's clauses are shortened at most, so the rule never spreads to other sites.
    """

    def merit(option: tuple[list[Clause], Clause]) -> tuple[float, float, float]:
        smaller, changed = option
        result = traffic.backtest(smaller)
        score = result.anomaly_share - _NORMAL_COST * result.normal_share
        return score, -target.excess(smaller), traffic.backtest([changed]).normal_share

    while excess := target.excess(clauses):
        options = [option for option in _smaller(clauses) if target.excess(option[0]) < excess]
        clauses = max(options or _smaller(clauses), key=merit)[0]
    return clauses


def _smaller(clauses: list[Clause]) -> Iterator[tuple[list[Clause], Clause]]:
    for index, clause in enumerate(clauses):
        before, after = clauses[:index], clauses[index + 1 :]
        if clause.role != "entity":
            yield before + after, clause
        if clause.field == "path" and clause.role != "entity":
            names = tuple(dict.fromkeys(map(_by_name, clause.terms)))
            if names != clause.terms:
                yield [*before, replace(clause, terms=names), *after], clause
        if len(clause.terms) > 1:
            kept = clause.terms[: len(clause.terms) * 3 // 4]
            yield [*before, replace(clause, terms=kept), *after], clause


def _by_name(term: Term) -> Term:
    """A path's last part is shorter, and needs no normalising."""
    name = term.value[term.value.rfind("/") :]
    return Term("suffix", name) if term.operator == "equals" and len(name) > 1 else term


def narrow(target: Target, traffic: Traffic, clauses: list[Clause], *, incomplete: bool) -> list[Clause]:
    """Add clauses that spare at least half of the normal requests still matched.

    An `incomplete` condition, one that lost a field, gets a clause even when it matches none. Addresses are
    added only to a rule that would do harm. Sparing normal requests is then worth half of the anomaly.
    """
    now = start = traffic.backtest(clauses)
    for field in _NARROWING_FIELDS:
        if not now.normal_matched and not incomplete:
            break
        does_harm = now.is_harmful or lockout(traffic, traffic.matching(clauses)) is not None
        is_worth_it = does_harm or field != "client_ip" or (incomplete and not now.normal_total)
        clause = _concentration(target, traffic, clauses, field) if is_worth_it else None
        if clause is None:
            continue
        narrowed = fit(target, traffic, _with(traffic, clauses, clause))
        then = traffic.backtest(narrowed)
        least_kept = 0.5 if does_harm else NEARLY_ALL
        if (
            any(one.role == "narrowing" and one.field == field for one in narrowed)
            and then.anomaly_matched >= least_kept * start.anomaly_matched
            and then.normal_matched <= now.normal_matched / 2
        ):
            clauses, now, incomplete = narrowed, then, False
    return clauses


def restore(target: Target, traffic: Traffic, clauses: list[Clause], wanted: list[Clause]) -> list[Clause]:
    """Put back the clauses that were shed, where narrowing has made room for them."""
    for clause in wanted:
        larger = [*clauses, clause]
        is_there = any(set(one.categories) & set(clause.categories) for one in clauses)
        if not (is_there or clause.negated or target.excess(larger)):
            kept = traffic.backtest(larger).anomaly_matched
            clauses = larger if kept >= NEARLY_ALL * traffic.backtest(clauses).anomaly_matched else clauses
    return clauses


def simplify(traffic: Traffic, clauses: list[Clause]) -> list[Clause]:
    """Shed the tests of where the client is, if what it does is enough. The rule then holds when it moves."""
    for field in _WHEREABOUTS:
        rest = [one for one in clauses if one.field != field or one.role == "entity"]
        if any(one.field in ("path", "user_agent") and one.role != "entity" for one in rest):
            before, after = traffic.backtest(clauses), traffic.backtest(rest)
            clauses = (
                rest if before.normal_total and after.normal_matched == before.normal_matched else clauses
            )
    return clauses


def widen(target: Target, traffic: Traffic, clauses: list[Clause]) -> list[Clause]:
    """Take in the other paths that run the same scripts, if that costs nothing."""
    wider = [
        replace(one, terms=with_extra_paths(target, one.terms))
        if one.field == "path" and one.role != "entity"
        else one
        for one in clauses
    ]
    is_free = traffic.backtest(wider).normal_matched == traffic.backtest(clauses).normal_matched
    return wider if is_free and not target.excess(wider) else clauses


def _concentration(target: Target, traffic: Traffic, clauses: list[Clause], field: Field) -> Clause | None:
    """The values that have a larger share of the matched anomaly than of the matched normal requests."""
    matched, column = traffic.matching(clauses), traffic.column(field)
    anomaly, normal = traffic.anomaly & matched, traffic.normal & matched
    if not normal and any(clause.field == field for clause in clauses):
        return None
    worth = shares(column, anomaly) - shares(column, normal)
    terms = cover(column, candidates(target, field, column, anomaly), worth, _LEAST_GAIN)
    if not terms or (field == "user_agent" and column.matching(terms).all()):
        return None
    return Clause(field, terms, role="narrowing")


def _with(traffic: Traffic, clauses: list[Clause], added: Clause) -> list[Clause]:
    """Add a clause, in the place of any stand-in that it makes redundant."""
    rows = traffic.matching([added])
    kept = []
    for clause in clauses:
        replaceable = clause.stand_in and clause.role == "pattern" and clause.field == added.field
        if replaceable and not rows - traffic.matching([clause]):
            added = replace(added, categories=clause.categories, stand_in=True)
        else:
            kept.append(clause)
    return [*kept, added]
