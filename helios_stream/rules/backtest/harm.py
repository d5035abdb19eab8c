"""The harm that a share of normal requests does not show."""

from collections import Counter

import numpy as np

from helios_stream.analysis.incidents.known.edges import is_edge
from helios_stream.rules.backtest.rows import Rows
from helios_stream.rules.backtest.traffic import Traffic
from helios_stream.rules.condition import Field, printable, quote
from helios_stream.rules.memory import remembered

_AIMED_AT = 0.1  # An endpoint that takes less of an attack is not what its rule is about.
_NAMED = 3


def lockout(traffic: Traffic, stopped: Rows) -> str | None:
    """Say so if most visitors lose an attacked endpoint. All logins together may be under 0.1% of a site."""
    for request, visits in _visits_to_targets(traffic):
        if 2 * (lost := (stopped & visits).total) > visits.total:
            return f"{lost:,} of the {visits.total:,} times that visitors sent {request}"
    return None


@remembered(1)
def _visits_to_targets(traffic: Traffic) -> list[tuple[str, Rows]]:
    requests, (attacked, counts) = traffic.requests, traffic.anomaly.listed()
    endpoints, first, place = np.unique(requests.endpoints[attacked], return_index=True, return_inverse=True)
    weights, visits = np.bincount(place, counts), traffic.normal & requests.from_visitors & requests.served
    found = []
    for at in np.flatnonzero(weights >= _AIMED_AT * weights.sum()):
        method, path = (traffic.column(one).value_of(attacked[first[at]]) for one in ("method", "path"))
        found.append(
            (f"{printable(method)} {quote(path)}", visits.where(requests.endpoints == endpoints[at]))
        )
    return found


@remembered(1)
def crawlers(traffic: Traffic, stopped: Rows) -> str | None:
    """Name the declared crawlers that a rule stops, but not one name among the many that a tool tries."""
    requests, found = traffic.requests, Counter[str]()
    agents, clients = traffic.column("user_agent"), traffic.column("client_ip")
    own = stopped - traffic.attackers
    if not (named := own & requests.from_crawlers):
        return None
    from_tools = requests.having("client_ip", 2 * clients.totals(named) < clients.totals(own))
    totals = agents.totals(named - (from_tools & requests.from_attackers))
    for at in np.flatnonzero(totals > 0).tolist():
        found[requests.crawlers[at]] += round(totals[at])
    return ", ".join(f"{printable(name)} ({n:,})" for name, n in found.most_common(_NAMED)) or None


def browsers(traffic: Traffic, stopped: Rows) -> str | None:
    """Say so if most of what is not counted as normal is visitors'. An alert may be for a busy customer."""
    abnormal = stopped - traffic.normal
    own, whole = (abnormal & traffic.requests.from_browsers).total, abnormal.total
    return f"{own:,} of its {whole:,}" if 2 * own > whole else None


@remembered(1)
def victims(traffic: Traffic, stopped: Rows) -> str:
    """Whose normal requests a rule stops most, and for what."""

    def heaviest(name: Field) -> str:
        column = traffic.column(name)
        found = column.heaviest(column.totals(stopped & traffic.normal), _NAMED)
        return ", ".join(f"{printable(value) or 'unknown'} ({round(count):,})" for value, count in found)

    return f"from {heaviest('client_ip')}, for {heaviest('path')}"


@remembered(1)
def from_edges(traffic: Traffic) -> bool:
    """Whether most of the anomaly has the address of a CDN's edge, and not its client's."""
    column = traffic.column("client_ip")
    senders = column.heaviest(column.totals(traffic.anomaly), len(column.values))
    return 2 * sum(weight for address, weight in senders if is_edge(address)) > traffic.anomaly.total
