"""The fields that Helios knows, what each is derived from, and the names that logs give them."""

from collections.abc import Iterable

import polars as pl

# A field that a line lacks is derived from these.
SOURCES: dict[str, tuple[str, ...]] = {
    "browser": ("user_agent",),
    "os": ("user_agent",),
    "device": ("user_agent",),
    "country": ("client_ip",),
    "asn": ("client_ip",),
    "client_network": ("client_ip",),
    "content_type": ("path",),
    "path_section": ("path",),
    "status_class": ("status",),
    "method": ("request",),
    "path": ("request",),
    "query": ("path",),
}

# Keys, columns and variables that mean a field, the most trusted first. Letter case never matters.
_USUAL_NAMES = {
    "timestamp": "timestamp time_iso8601 time_local msec time ts datetime date_time start_time "
    "EdgeStartTimestamp @timestamp",
    "host": "host http_host x-host-header cs-host cs(Host) server_name vhost authority ClientRequestHost",
    "client_ip": "client_ip remote_addr remote_ip clientip c-ip id.orig_h remote client ip",
    "forwarded_for": "forwarded_for http_x_forwarded_for x_forwarded_for x-forwarded-for "
    "cs(X-Forwarded-For) proxy_add_x_forwarded_for http_cf_connecting_ip http_x_real_ip",
    "method": "method request_method http_method cs-method ClientRequestMethod",
    "path": "path request_uri uri url cs-uri-stem cs-uri ClientRequestURI",
    "query": "query query_string args cs-uri-query",
    "request": "request",
    "status": "status status_code response_code sc-status code EdgeResponseStatus",
    "bytes": "bytes body_bytes_sent bytes_sent sc-bytes size response_body_len EdgeResponseBytes",
    "content_type": "content_type sent_http_content_type sc-content-type EdgeResponseContentType",
    "user_agent": "user_agent http_user_agent user-agent useragent cs(User-Agent) agent "
    "ClientRequestUserAgent",
    "referer": "referer referrer http_referer http_referrer cs(Referer)",
    "country": "country geoip_country_code geoip2_country_code geoip2_data_country_code http_cf_ipcountry "
    "c-country ClientCountry",
    "upstream": "upstream proxy_upstream_name upstream_cluster",
}
NAMES = {field: tuple(names.split()) for field, names in _USUAL_NAMES.items()}
KNOWN = (*NAMES, *(field for field in SOURCES if field not in NAMES))

ABSENT = ("", "-")  # How logs write a value that the request did not have.

# The values of the `blocked` field which say that a request never reached the site.
BLOCKED = (
    r"(?i)(?:^|, )(?:true|1|yes|block|blocked|deny|denied|drop|captcha|(?:js|managed_?)?challenge"
    r"(?:failed|drop)?|(?:force)?connectionclose|(?:body_)?denied_by_security_policy)(?:$|, )"
)


def blank_to_null(column: pl.Series) -> pl.Series:
    has_short = (column.str.len_bytes() < 2).any()  # Far quicker than the comparison.
    return column.set(column.is_in(ABSENT), None) if has_short else column


def with_sources(fields: Iterable[str]) -> list[str]:
    """The fields, and all that may be needed to derive them."""
    needed = list(dict.fromkeys(fields))
    for field in needed:
        needed += [source for source in sources_of(field, lacking=True) if source not in needed]
    return needed


def sources_of(field: str, lacking: bool) -> tuple[str, ...]:
    if field == "client_ip":  # Even when it is there, it may be a proxy's.
        return ("forwarded_for",)
    return SOURCES.get(field, ()) if lacking else ()
