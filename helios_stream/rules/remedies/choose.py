"""Tries the remedies that fit an incident's sign, and takes the first that is safe and stops enough."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from helios_stream.analysis.incidents.published import PublishedIncident, main_sign
from helios_stream.analysis.wording import percent
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.rules.backtest.harm import lockout
from helios_stream.rules.backtest.traffic import Plan, Traffic
from helios_stream.rules.condition import Clause, quote
from helios_stream.rules.remedies import UnfitError, ban, deny, limit
from helios_stream.rules.rule import ENOUGH, HARMFUL_SHARE, REMEDIES, Options
from helios_stream.rules.target import Target

_MAKERS: dict[str, Callable[[Target, Traffic, list[Clause], PublishedIncident], Plan]] = {
    "deny": deny.plan,
    "limit": limit.plan,
    "ban": ban.plan,
}
# If so many clients send less than this of what comes later, each is used once, and a ban only fits the past.
_BOTNET, _RETURNING = 20, 0.1
_LONGEST_BAN_S = 365 * 86_400  # By then an address has other owners.
_NAMES = {"deny": "Denying such requests", "limit": "A rate limit", "ban": "A ban"}


def choose(
    target: Target, traffic: Traffic, scope: list[Clause], incident: PublishedIncident, options: Options
) -> Plan:
    """The remedy that the options name need not be good, but must stop most of the attack unless forced."""
    if options.remedy not in (None, *REMEDIES):
        raise SettingsError(
            f"There is no remedy {quote(options.remedy or '')}. Choose one of {', '.join(REMEDIES)}."
        )
    order = main_sign(incident).remedies
    chosen = options.remedy or ("ban" if options.ban_s is not None else None)
    if options.ban_s is not None and not (chosen == "ban" and 0 < options.ban_s <= _LONGEST_BAN_S):
        raise SettingsError("--ban-for goes with the remedy ban, and takes from 1s to 365d.")
    failures, possible = [], []
    for remedy in [chosen] if chosen else order:
        try:
            plan = _tried(remedy, target, traffic, scope, incident)
        except UnfitError as cause:
            failures.append(f"{_NAMES[remedy]} is not possible, as {cause}.")
            continue
        fault, backtest = _fault(traffic, plan), traffic.backtest(plan.clauses, plan.limit)
        stops_most = 2 * backtest.anomaly_matched >= backtest.anomaly_total
        if not fault or (chosen and (stops_most or options.force)):
            lasting = "A ban runs out and a rate limit does not, so add one too: --remedy limit --force."
            return replace(
                plan, notes=[*failures, *[lasting] * (remedy == "ban" and "limit" in possible), *plan.notes]
            )
        failures.append(" ".join([f"{_NAMES[remedy]} {fault}.", *plan.notes]))
        possible.append(remedy)
    if chosen:
        raise HeliosError(failures[0] + " Give --force to draft it all the same." * bool(possible))
    fix = f" To draft one all the same, give --remedy {' or '.join(possible)}." * bool(possible)
    raise HeliosError(
        f"No safe rule stops {ENOUGH:.0%} of this attack and at most {HARMFUL_SHARE:.1%} of normal requests. "
        f"{' '.join(failures)}{fix}"
    )


def _tried(
    remedy: str, target: Target, traffic: Traffic, scope: list[Clause], incident: PublishedIncident
) -> Plan:
    make = _MAKERS[remedy]
    whole = make(target, traffic, scope, incident)

    def plan_for(some: Traffic) -> Plan | None:
        with suppress(UnfitError):
            return whole if some is traffic else make(target, some, scope, incident)
        return None

    return traffic.try_out(plan_for) or whole


def _fault(traffic: Traffic, plan: Plan) -> str | None:
    """The rest of a sentence about the remedy."""
    test, later = traffic.backtest(plan.clauses, plan.limit), plan.held_out
    if test.anomaly_share < ENOUGH:
        which = f"that spares visitors ({plan.limit.words()}) " if plan.limit else ""
        return f"{which}would stop only {percent(test.anomaly_matched, test.anomaly_total)} of the attack"
    if test.is_harmful:
        return f"would stop {test.normal_matched:,} of {test.normal_total:,} normal requests"
    if lost := lockout(traffic, traffic.stopped(plan.clauses, plan.limit)):
        return f"would stop {lost}"
    is_botnet = plan.remedy == "ban" and len(plan.clauses[-1].terms) >= _BOTNET
    if is_botnet and later and later.anomaly_share < _RETURNING:
        share = percent(later.anomaly_matched, later.anomaly_total)
        return f"would come too late: the clients of the attack's first half sent {share} of its second"
    return None
