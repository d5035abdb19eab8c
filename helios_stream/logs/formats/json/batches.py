"""A line that holds many records: Azure's, OpenTelemetry's, Loki's, CloudWatch's and the like."""

from collections.abc import Iterator
from typing import Any

import orjson
import polars as pl

from helios_stream.logs.fields.names import NAMES
from helios_stream.logs.formats.json import syntax

_LISTS = ("records", "logevents", "events", "logs", "entries", "items", "data", "value")
_GATE = rf'"(?i:{"|".join(_LISTS)}|resource_?logs|streams|result)"\s*:\s*\[\s*\{{'
_OF_AN_EVENT = {name.lower() for field in ("timestamp", "method", "client_ip") for name in NAMES[field]}

# OpenTelemetry's names for HTTP, the present ones first.
_ATTRIBUTES = {
    "host": "server.address http.host net.host.name http.request.header.host",
    "client_ip": "client.address http.client_ip network.peer.address net.sock.peer.addr net.peer.ip",
    "forwarded_for": "http.request.header.x-forwarded-for",
    "method": "http.request.method http.method",
    "path": "http.target url.path url.original url.full http.url",
    "query": "url.query",
    "status": "http.response.status_code http.status_code",
    "bytes": "http.response.body.size http.response_content_length",
    "user_agent": "user_agent.original http.user_agent",
    "referer": "http.request.header.referer",
}


def may_be_batch(lines: pl.Series) -> pl.Series:
    return lines.str.contains(_GATE)


def open_batches(lines: pl.Series) -> list[list[str] | None]:
    """Each line's records, as lines. None for a line that is no batch."""
    return [_open(line) for line in syntax.repair(lines)]


def _open(line: str) -> list[str] | None:
    try:
        records = [
            one.replace("\n", " ") if isinstance(one, str) else orjson.dumps(one).decode()
            for one in _records(orjson.loads(line))
        ]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):  # It only looked like one.
        return None
    return records or None


def _records(batch: dict[str, Any]) -> Iterator[Any]:
    batch = {key.lower(): value for key, value in batch.items()}
    if batch.keys() & _OF_AN_EVENT:
        return
    for resource in batch.get("resourcelogs") or batch.get("resource_logs") or []:
        common = _attributes(resource.get("resource") or {})
        for scope in resource.get("scopeLogs") or resource.get("scope_logs") or []:
            for record in scope.get("logRecords") or scope.get("log_records") or []:
                yield _log_record(record, common)
    answer = batch["data"].get("result") if isinstance(batch.get("data"), dict) else None
    for stream in batch.get("streams") or answer or []:
        yield from (entry[1] for entry in stream["values"])
    for name in _LISTS:
        if isinstance(batch.get(name), list):
            # CloudWatch's own time is when it got the line.
            yield from (one["message"] if name == "logevents" else one for one in batch[name])


def _log_record(record: dict[str, Any], common: dict[str, Any]) -> Any:
    """The request is in the attributes under OpenTelemetry's names, or in the body, or under other names."""
    attributes, body = _attributes(record), _plain(record.get("body") or {})
    stamps = ("timeUnixNano", "time_unix_nano", "observedTimeUnixNano", "observed_time_unix_nano")
    time = next((record[name] for name in stamps if record.get(name) not in (None, 0, "0")), None)
    fields = {
        field: ", ".join(map(str, value)) if isinstance(value := found[0], list) else value
        for field, names in _ATTRIBUTES.items()
        if (found := [attributes[name] for name in names.split() if name in attributes])
    }
    if "method" in fields:
        return common | attributes | fields | {"timestamp": time}
    if body and isinstance(body, str):
        return body
    return {"@timestamp": time} | (body if body and isinstance(body, dict) else attributes)


def _attributes(holder: dict[str, Any], key: str = "attributes") -> dict[str, Any]:
    return {pair["key"]: _plain(pair.get("value") or {}) for pair in holder.get(key) or []}


def _plain(value: dict[str, Any]) -> Any:
    """Each value is wrapped in the name of its type."""
    for kind, inner in value.items():
        if kind.startswith("kvlist"):
            return _attributes(inner, "values")
        return [_plain(one) for one in inner.get("values") or []] if kind.startswith("array") else inner
    return None
