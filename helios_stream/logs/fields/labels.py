"""The fields as a line gave them, to labels: cleaned, or derived where they are missing."""

from collections.abc import Callable

import polars as pl

from helios_stream.analysis.cells import UNKNOWN
from helios_stream.analysis.incidents.known import edges
from helios_stream.logs.distinct import express, per_distinct
from helios_stream.logs.fields import clients, paths, user_agents
from helios_stream.logs.fields.names import LIKELY_HOST, SOURCES, blank_to_null

MAX_LABEL_CHARS = 256
METHOD = r"[A-Za-z0-9!#$%&'*+.^_|~-]+"
USUAL_METHOD = (
    "(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE|PROPFIND|PROPPATCH|MKCOL|COPY|MOVE|PURGE)"
)

Convert = Callable[[pl.Series], pl.Series]

_value = pl.first().str.strip_chars()
_CLEANED = {
    "host": _value.str.to_lowercase()
    .str.replace(r"^(\[.*\]|[^:]*):[0-9]*$", "${1}")
    .str.replace(r"(.)\.$", "${1}"),
    "method": _value.str.to_uppercase(),
    "country": _value.str.to_uppercase(),
    "content_type": _value.str.replace(r"(?s)\s*;.*", "").str.to_lowercase(),
    "status": _value.str.replace_all(r"^[A-Z_]+/|\.0+$", ""),  # Some CDNs write TCP_HIT/200.
    "path": paths.PATH,
    "query": _value.str.strip_prefix("?"),
}
_DERIVED: dict[str, Convert] = {
    "browser": user_agents.browsers,
    "os": user_agents.systems,
    "device": user_agents.devices,
    "client_network": clients.networks,
    "content_type": express(paths.CONTENT_TYPE),
    "query": express(paths.QUERY),
    "path_section": express(paths.SECTION),
    "status_class": express(pl.first().str.extract(r"^([1-5])[0-9][0-9]$") + "xx"),
    "method": express(
        pl.first().str.extract(rf"^({METHOD}) +[^ ]").fill_null(pl.first().str.extract(f"^({USUAL_METHOD})$"))
    ),
    "path": express(
        pl.first()
        .str.extract(rf"(?s)^(?:{METHOD} +)?([/*].*|[a-z]+://.*)")
        .str.replace(r" +(?:HTTP/\S*|-)$", "")
    ),
}


class Labels:
    """The labels of one batch. Each is worked out when first asked for, once for each distinct value."""

    def __init__(self, raw: pl.DataFrame, known_clients: clients.Clients, site: str | None) -> None:
        self._raw, self._clients, self._site = raw, known_clients, site
        self._derived = _DERIVED | {"country": known_clients.countries, "asn": known_clients.asns}
        self._values: dict[str, pl.Series] = {}

    def label(self, field: str) -> pl.Series:
        value = self.value(field)
        if (value.str.len_bytes() > MAX_LABEL_CHARS).any():
            value = value.str.head(MAX_LABEL_CHARS)
        return value.fill_null(UNKNOWN).alias(field)

    def value(self, field: str) -> pl.Series:
        """The label at its full length, and null where it is unknown."""
        if field not in self._values:
            self._values[field] = self._work_out(field)
        return self._values[field]

    def _work_out(self, field: str) -> pl.Series:
        if field == "client_ip":
            named = self._given(self._clients.headers[0])
            for header in self._clients.headers[1:]:
                named = _clean(named).fill_null(self._given(header))
            return _clean(
                self._clients.real(self._given(field), _clean(self._given("forwarded_for")), _clean(named))
            )
        value = _clean(self._given(field), field)
        if value.has_nulls() and field in SOURCES:
            source = self._source(field).set(value.is_not_null(), None)
            derive, cleaned = self._derived[field], _cleaner(field)
            value = value.fill_null(per_distinct(source, lambda distinct: cleaned(derive(distinct))))
        if field == "host" and value.has_nulls():
            value = value.fill_null(self._other_host())
        return value

    def _other_host(self) -> pl.Series | str:
        """For lines that name none. A client can choose the host of an absolute URL, so that comes last."""
        if self._site:
            return str(_cleaner("host")(pl.Series([self._site])).item() or UNKNOWN)
        likely = _clean(self._given(LIKELY_HOST), "host")
        if likely.null_count() < len(likely):  # An address in that place may be a forwarded client's.
            client = self.value("client_ip").set(likely.is_null(), None)
            is_edge = per_distinct(
                client, lambda distinct: pl.Series(map(edges.is_edge, distinct), dtype=pl.Boolean)
            )
            is_forwarded = (likely == client) | (is_edge & (likely == self._given("forwarded_for")))
            likely = likely.set(is_forwarded.fill_null(False), None)
        for source, start in (("path", ""), ("request", "[^ ]+ +")):
            given = self._given(source)
            if (is_absolute := given.str.contains(f"^{start}(?i:https?)://")).any():
                target = given.set(~is_absolute, None).str.replace(f"^{start}", "")
                likely = likely.fill_null(_clean(target.str.extract(paths.URL_HOST), "host"))
        return likely.set(_clean(self._given("host")).is_not_null(), None)

    def _source(self, field: str) -> pl.Series:
        (name,) = SOURCES[field]
        if field == "query":  # The path as a label has lost it.
            return self._given("path").fill_null(per_distinct(self._given("request"), _DERIVED["path"]))
        # The user agent is taken as given, since an empty one differs from one that was not logged.
        return self._given(name) if name in ("user_agent", "request") else self.value(name)

    def _given(self, field: str) -> pl.Series:
        if field in self._raw.columns:
            return self._raw[field]
        return pl.Series(dtype=pl.String).clear(len(self._raw))


def _cleaner(field: str) -> Convert:
    cleaned = express(_CLEANED.get(field, _value))
    return lambda column: blank_to_null(cleaned(column))


def _clean(column: pl.Series, field: str = "") -> pl.Series:
    if column.null_count() == len(column):
        return column
    return per_distinct(column, _cleaner(field)) if field else blank_to_null(column)
