"""The harm that a share of normal requests does not show."""

from collections import Counter

import numpy as np

from helios_stream.analysis.cells import Floats, Mask
from helios_stream.analysis.incidents.known.edges import is_edge
from helios_stream.rules.condition import Field, printable, quote
from helios_stream.rules.traffic import Traffic, total

_AIMED_AT = 0.1  # An endpoint that takes less of an attack is not what its rule is about.
_NAMED = 3


def lockout(traffic: Traffic, stopped: Mask | Floats) -> str | None:
    """Say so if most visitors lose an attacked endpoint. All logins together may be under 0.1% of a site."""
    requests = traffic.requests
    attacked = np.flatnonzero(traffic.anomaly)
    endpoints, first, place = np.unique(requests.endpoints[attacked], return_index=True, return_inverse=True)
    weights = np.bincount(place, traffic.anomaly[attacked])
    visits = traffic.normal * (requests.from_visitors & requests.is_served)
    for at in np.flatnonzero(weights >= _AIMED_AT * weights.sum()):
        own = visits * (requests.endpoints == endpoints[at])
        if 2 * (lost := total(own, stopped)) > own.sum():
            method, path = (traffic.column(one).value_of(attacked[first[at]]) for one in ("method", "path"))
            request = f"{printable(method)} {quote(path)}"
            return f"{lost:,} of the {int(own.sum()):,} times that visitors sent {request}"
    return None


def crawlers(traffic: Traffic, stopped: Mask | Floats) -> str | None:
    """Name the declared crawlers that a rule stops, but not one name among the many that a tool tries."""
    requests, found = traffic.requests, Counter[str]()
    agents, clients = traffic.column("user_agent"), traffic.column("client_ip")
    weights = (traffic.anomaly + traffic.normal) * stopped
    named = weights * requests.crawlers.is_not_null().to_numpy()[agents.codes]
    is_crawler = 2 * clients.totals(named) >= clients.totals(weights)
    totals = agents.totals(named * (is_crawler[clients.codes] | ~requests.from_attackers))
    for at in np.flatnonzero(totals > 0).tolist():
        found[requests.crawlers[at]] += round(totals[at])
    return ", ".join(f"{printable(name)} ({n:,})" for name, n in found.most_common(_NAMED)) or None


def browsers(traffic: Traffic, stopped: Mask | Floats) -> str | None:
    """Say so if most of what is not counted as normal is visitors'. An alert may be for a busy customer."""
    abnormal = traffic.anomaly + traffic.attackers
    own, whole = total(abnormal * traffic.requests.from_browsers, stopped), total(abnormal, stopped)
    return f"{own:,} of its {whole:,}" if 2 * own > whole else None


def victims(traffic: Traffic, stopped: Mask | Floats) -> str:
    """Whose normal requests a rule stops most, and for what."""

    def heaviest(name: Field) -> str:
        column = traffic.column(name)
        found = column.heaviest(column.totals(traffic.normal * stopped), _NAMED)
        return ", ".join(f"{printable(value) or 'unknown'} ({round(count):,})" for value, count in found)

    return f"from {heaviest('client_ip')}, for {heaviest('path')}"


def from_edges(traffic: Traffic) -> bool:
    """Whether most of the anomaly has the address of a CDN's edge, and not its client's."""
    column = traffic.column("client_ip")
    senders = column.heaviest(column.totals(traffic.anomaly), len(column.values))
    return 2 * sum(weight for address, weight in senders if is_edge(address)) > float(traffic.anomaly.sum())
