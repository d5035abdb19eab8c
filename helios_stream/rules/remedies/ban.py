"""A ban: the incident's clients are turned away for a time."""

import numpy as np

from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.limits import DAY_S, HOUR_S
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.wording import counted
from helios_stream.rules.backtest.column import Column, network_of
from helios_stream.rules.backtest.harm import from_edges
from helios_stream.rules.backtest.traffic import Plan, Traffic
from helios_stream.rules.condition import Clause, Term
from helios_stream.rules.memory import remembered
from helios_stream.rules.remedies import UnfitError
from helios_stream.rules.rule import HARMFUL_SHARE, Options
from helios_stream.rules.target import Target


def plan(target: Target, traffic: Traffic, scope: list[Clause], incident: PublishedIncident) -> Plan:
    """An IPv6 client is its /64. An address is spared if it is a crowd, mostly innocent, or one too many."""
    column = traffic.column("client_ip")
    attack, normal = column.totals(traffic.anomaly), column.totals(traffic.normal)
    named = {one["address"] for one in incident["clients"] if not one["shared"]}
    is_cut = _is_cut(column)
    senders = np.flatnonzero(attack)
    senders = senders[np.lexsort((-attack[senders], normal[senders] / attack[senders]))]
    budget, spared = HARMFUL_SHARE * traffic.normal.total, 0
    terms: dict[Term, float] = {}
    for at, address in zip(senders.tolist(), column.values.gather(senders).to_list(), strict=True):
        own = network_of(address, 24 if is_cut else 32, 64) if address in named else None
        if (term := own and target.express("client_ip", own)) is None:
            continue
        if normal[at] > min(attack[at], budget):
            spared += 1
            continue
        budget -= normal[at]
        terms[term] = terms.get(term, 0) + attack[at]
    if not terms:
        raise UnfitError(_why_none(traffic, incident))

    heaviest = sorted(terms, key=lambda term: -terms[term])
    while target.excess(clauses := [*scope, Clause("client_ip", tuple(heaviest))]) and len(heaviest) > 1:
        del heaviest[len(heaviest) * 9 // 10 :]
    notes = []
    if spared:
        notes.append(f"It spares {counted(spared, 'address', 'addresses')} that visitors use too.")
    if len(heaviest) < len(terms):
        notes.append(f"It names the {len(heaviest):,} busiest of {len(terms):,} clients: {target.too_large}.")
    if is_cut:
        notes.append("The log's addresses are cut to /24, so it bans whole networks.")
    return Plan(clauses, "ban", notes=notes)


def end_s(incident: PublishedIncident, options: Options) -> int:
    """By default it lasts while the attacker is expected back, and at least a day."""
    length_s = options.ban_s or max(KINDS[incident["kind"]].quiet_s, DAY_S)
    unit_s = HOUR_S if length_s >= DAY_S else 1  # So that drafts of one hour are the same.
    return -(-(options.now_s + length_s) // unit_s) * unit_s


@remembered(1)
def _is_cut(clients: Column) -> bool:
    """By chance, one address in 256 ends in 0."""
    ipv4 = clients.values.filter(clients.values.str.contains(r"^[0-9.]+$"))
    return len(ipv4) > 2 and ipv4.str.ends_with(".0").all()


def _why_none(traffic: Traffic, incident: PublishedIncident) -> str:
    if from_edges(traffic):
        return "the log has the addresses of a CDN's edges, and not the clients' (see --trusted-proxies)"
    has_addresses = any(network_of(one["address"]) for one in incident["clients"])
    return "visitors use the same addresses" if has_addresses else "the log has no addresses of the clients"
