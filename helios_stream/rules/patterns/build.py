"""From a pattern to a condition: translate the labels, fit the limits, narrow, simplify."""

from collections.abc import Mapping, Sequence

import numpy as np

from helios_stream.rules.backtest.requests import Requests
from helios_stream.rules.backtest.rows import Rows
from helios_stream.rules.backtest.traffic import Plan, Traffic, divide
from helios_stream.rules.condition import Clause, printable
from helios_stream.rules.memory import remembered
from helios_stream.rules.patterns.labels import translate
from helios_stream.rules.patterns.refine import fit, narrow, restore, simplify, widen
from helios_stream.rules.patterns.stand_ins import NEARLY_ALL
from helios_stream.rules.rule import Dropped
from helios_stream.rules.target import Target

# A scanner that happens to share a busy pattern sends less of it than this.
_SHARE_OF_ATTACKERS = 0.2
_NO_GEOIP = "testing it needs a GeoIP database in the server, and the backtest is as good without"
_NOT_NEEDED = "the attacker can change it, and without it the rule matches no more normal requests"
_GAVE_WAY = "it gave way to tests that do better in the backtest"


@remembered(1)
def aim(requests: Requests, in_window: Rows, in_alert: Rows) -> tuple[Traffic, tuple[str, ...]]:
    """Give the traffic, and notes. `in_window` marks the pattern there, and `in_alert` in any of its alert's.

    An alert may hold both an attack and the site's own calls. If known attackers sent much of it, the anomaly
    is what they ask for, and the rest is normal.
    """
    theirs, whole = in_window & requests.from_attackers, in_window.total
    if theirs.total < _SHARE_OF_ATTACKERS * whole:
        return divide(requests, in_window, in_alert), ()
    is_asked = np.isin(requests.endpoints, np.unique(requests.endpoints[theirs.listed()[0]]))
    traffic = divide(requests, in_window.where(is_asked), in_alert.where(is_asked))
    aimed = traffic.anomaly.total
    note = (
        f"Of the pattern's {whole:,} requests, {aimed:,} ask for what known attackers do. The rule is for "
        "those, and the others count as normal."
    )
    return traffic, (note,) * (aimed < whole)


def build(
    target: Target, traffic: Traffic, entity_field: str, entity: str, pattern: Mapping[str, str]
) -> Plan:
    labels = {category: label for category, label in sorted(pattern.items()) if category != entity_field}
    scope, unscoped = translate(target, traffic, {entity_field: entity}, "entity")

    def refined(wanted: list[Clause], reasons: dict[str, str]) -> Plan:
        fitted = fit(target, traffic, scope + wanted)
        incomplete = bool(reasons) or len(fitted) < len(scope + wanted)
        narrowed = restore(target, traffic, narrow(target, traffic, fitted, incomplete=incomplete), wanted)
        clauses = widen(target, traffic, simplify(traffic, narrowed))

        def reason(name: str) -> str:
            own = [clause for clause in wanted if name in clause.categories]
            if name in _tested(narrowed):
                return _NO_GEOIP if name == "country" and not target.knows_countries else _NOT_NEEDED
            is_too_large = target.excess([*narrowed, *own])
            return f"it does not fit: {target.too_large}" if is_too_large else _GAVE_WAY

        dropped = [
            Dropped(printable(name), (unscoped | reasons).get(name) or reason(name))
            for name in (entity_field, *labels)
            if name not in _tested(clauses)
        ]
        before, after = traffic.backtest(fitted), traffic.backtest(clauses)
        note = (
            f"The pattern alone would match {before.normal_matched:,} of {before.normal_total:,} normal "
            "requests, so the rule was narrowed to where the anomaly is concentrated."
        )
        return Plan(clauses, dropped=dropped, notes=[note] * (before.normal_matched > after.normal_matched))

    wanted, reasons = translate(target, traffic, labels, "pattern")
    whole = refined(wanted, reasons)
    if target.knows_countries or all(clause.field != "country" for clause in whole.clauses):
        return whole
    countryless = [clause for clause in wanted if clause.field != "country"]
    portable = refined(countryless, reasons | {"country": _NO_GEOIP})
    return portable if _as_good(traffic, portable, whole) else whole


def _tested(clauses: Sequence[Clause]) -> set[str]:
    return {category for clause in clauses if not clause.negated for category in clause.categories}


def _as_good(traffic: Traffic, portable: Plan, other: Plan) -> bool:
    own, others = traffic.backtest(portable.clauses), traffic.backtest(other.clauses)
    return (
        own.normal_matched < own.normal_total
        and own.normal_matched <= others.normal_matched
        and own.anomaly_matched >= NEARLY_ALL * others.anomaly_matched
    )
