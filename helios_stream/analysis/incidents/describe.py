"""Turns an incident into what is published of it."""

from collections.abc import Callable, Iterable

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.incident import SEVERITIES, Incident, PathCount
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.kinds import (
    crawl,
    exposure,
    flood,
    guessing,
    injection,
    intrusion,
    probing,
)
from helios_stream.analysis.incidents.published import (
    LISTED_CLIENTS,
    LISTED_PATHS,
    SCHEMA,
    PublishedClient,
    PublishedIncident,
    PublishedPath,
)
from helios_stream.analysis.incidents.verdicts import Request, Verdicts
from helios_stream.analysis.records import iso

_NAMED_CLIENTS = 50  # Only the busiest get their user agent, so that an incident fits a Kafka message.

SENTENCES: dict[str, Callable[[Incident], str]] = {
    signs.NEW_SCRIPT.name: intrusion.script_summary,
    signs.LOGIN.name: intrusion.login_summary,
    signs.SERVED.name: exposure.summary,
    signs.GUESSES.name: guessing.summary,
    signs.PAYLOADS.name: injection.summary,
    signs.SURGE.name: flood.summary,
    signs.PROBES.name: probing.summary,
    signs.MANY_PAGES.name: crawl.summary,
}


def summary_of(incident: Incident) -> str:
    main, *_ = KINDS[incident.kind].signs_among(incident.signs)
    return SENTENCES[main.name](incident)


def describe(
    incident: Incident, summary: str, entity: str, is_open: bool, verdicts: Verdicts
) -> PublishedIncident:
    return {
        "schema": SCHEMA,
        "id": incident.id,
        "entity": entity,
        "kind": incident.kind,
        "severity": incident.severity,
        "status": "open" if is_open else "ended",
        "first_seen": iso(incident.first_s),
        "last_seen": iso(incident.last_s),
        "requests": incident.requests,
        "summary": summary,
        "reasons": list(incident.reasons),
        "related": list(incident.related),
        "known_threat": verdicts.has_threat and _is_threat(incident, verdicts),
        "client_count": incident.client_count - ("" in incident.clients),
        "clients": _clients(incident),
        "paths": _listed(incident.paths.values()),
        "succeeded": _listed(incident.succeeded.values()),
        "signs": list(incident.signs),
    }


def worst_first(incidents: Iterable[PublishedIncident]) -> list[PublishedIncident]:
    """By severity, and then by requests."""
    return sorted(
        incidents,
        key=lambda one: (-SEVERITIES.index(one["severity"]), -one["requests"], one["first_seen"], one["id"]),
    )


def _clients(incident: Incident) -> list[PublishedClient]:
    known = [item for item in incident.clients.items() if item[0]]
    known.sort(key=lambda item: (-item[1].requests, -item[1].last_s))
    clients: list[PublishedClient] = []
    for address, one in known[:LISTED_CLIENTS]:
        client: PublishedClient = {
            "address": address,
            "requests": one.requests,
            "first_seen": iso(one.first_s),
            "last_seen": iso(one.last_s),
            "shared": one.is_shared,
        }
        if len(clients) < _NAMED_CLIENTS:
            client["user_agent"] = one.agent
        clients.append(client)
    return clients


def _busiest(counts: Iterable[PathCount]) -> list[PathCount]:
    return sorted(counts, key=lambda one: -one.requests)[:LISTED_PATHS]


def _listed(counts: Iterable[PathCount]) -> list[PublishedPath]:
    return [
        {
            "method": one.method or None,
            "path": one.path,
            "status": one.status or None,
            "requests": one.requests,
        }
        for one in _busiest(counts)
    ]


def _is_threat(incident: Incident, verdicts: Verdicts) -> bool:
    paths = _busiest(incident.paths.values())
    requests = (
        Request(address, client.agent, path.method, path.path)
        for address, client in incident.clients.items()
        for path in paths
    )
    return any(
        (found := verdicts.deciding(one, incident.first_s)) and found.kind == "threat" for one in requests
    )
