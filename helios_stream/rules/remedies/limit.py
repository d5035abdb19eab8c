"""A rate limit for each client on what is attacked, set well above what normal clients send."""

from helios_stream.analysis.incidents.published import PublishedIncident, main_sign
from helios_stream.rules.backtest.harm import from_edges
from helios_stream.rules.backtest.traffic import Plan, Traffic
from helios_stream.rules.condition import Clause
from helios_stream.rules.rates import Limit, peak
from helios_stream.rules.remedies import UnfitError
from helios_stream.rules.remedies.endpoints import endpoint
from helios_stream.rules.rule import HARMFUL_SHARE
from helios_stream.rules.target import Target

# The lowest limit for each period, however quiet the log. A person may get a password wrong five times, or
# open twenty tabs.
_LEAST_TRIES = {60: 5, 600: 5, 3600: 10}
_LEAST_PAGES = {60: 20, 600: 100}
_MARGIN = 1.5  # Over the busiest normal clients, for those that the log has not seen.


def plan(target: Target, traffic: Traffic, scope: list[Clause], incident: PublishedIncident) -> Plan:
    if from_edges(traffic):
        raise UnfitError(
            "the log has the addresses of a CDN's edges, so a limit would count visitors together"
        )
    requests, clients = traffic.requests, traffic.column("client_ip")
    if not clients.is_logged:
        raise UnfitError("the log has no addresses to test one on")
    clauses = [*scope, *endpoint(target, traffic, scope)]
    if not clauses:
        raise UnfitError("the log names no host, and the attack has no paths of its own")
    rows, counts = (traffic.matching(clauses) & traffic.normal).listed()
    least = _LEAST_TRIES if main_sign(incident).aim == "login" else _LEAST_PAGES
    limits = []
    for period_s in (one for one in target.periods_s if one in least):
        busiest = peak(clients.codes[rows], requests.times[rows], counts, period_s, 1 - HARMFUL_SHARE)
        allowed = _round_up(max(_MARGIN * busiest, least[period_s], target.least_limit))
        limits.append(Limit(allowed, period_s, target.has_buckets))
    best = max(limits, key=lambda one: traffic.backtest(clauses, one).anomaly_matched)
    return Plan(clauses, "limit", best)


def _round_up(requests: float) -> int:
    """To a number that a person would choose."""
    step: int = max(10 ** (len(str(int(requests))) - 1) // 2, 1)
    return int(-(-requests // step) * step)
