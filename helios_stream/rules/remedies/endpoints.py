"""The methods and paths that an attack is aimed at."""

from helios_stream.rules.backtest.traffic import Traffic
from helios_stream.rules.condition import Clause, Field, Term
from helios_stream.rules.cover import candidates, cover, shares, with_extra_paths
from helios_stream.rules.patterns.refine import fit
from helios_stream.rules.patterns.stand_ins import NEARLY_ALL
from helios_stream.rules.target import Target

_LEAST_GAIN = 0.01  # A path with less of an attack is a stray, and would only make the rule longer.


def endpoint(target: Target, traffic: Traffic, scope: list[Clause]) -> list[Clause]:
    """No clause for a field in which the attack is spread widely, or that would say nothing.

    GET is not named, as HEAD costs a server as much.
    """
    methods, paths = (_covering(target, traffic, field) for field in ("method", "path"))
    clauses = [Clause("method", methods)] * (bool(methods) and Term("equals", "GET") not in methods)
    clauses += [Clause("path", with_extra_paths(target, paths))] * bool(paths)
    return fit(target, traffic, [*scope, *clauses])[len(scope) :]


def _covering(target: Target, traffic: Traffic, field: Field) -> tuple[Term, ...]:
    """Whole values if they are few, and else folders and endings."""
    column = traffic.column(field)
    attack = shares(column, traffic.anomaly)
    terms = candidates(target, field, column, traffic.anomaly)
    for offered in ([one for one in terms if one.operator == "equals"], terms):
        chosen = cover(column, offered, attack, _LEAST_GAIN)
        if attack[column.matching(chosen)].sum() >= NEARLY_ALL:
            return chosen
    return ()
