"""The fields that Helios knows, what each is derived from, and the names that logs give them."""

import re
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

# The headers in which a CDN names the client, each with its CDN. Every one is a field of its own.
CLIENT_HEADERS = {
    "cf-connecting-ip": "cloudflare",
    "fastly-client-ip": "fastly",
    "cloudfront-viewer-address": "cloudfront",
    "true-client-ip": None,
}

# Keys, columns and variables that mean a field, the most trusted first. Letter case never matters.
_USUAL_NAMES = {
    "timestamp": "timestamp time_iso8601 time_local msec time ts datetime date_time start_time "
    "EdgeStartTimestamp @timestamp time_stamp event_time @t _time TimeGenerated",
    "host": "host http_host x-host-header cs-host cs(Host) server_name vhost authority ClientRequestHost "
    "request_host virtual_host server.address domain",
    "client_ip": "client_ip remote_addr remote_ip c-ip id.orig_h remote client ip cs-ip remote_address "
    "client_addr client_address src_ip source_ip ip_address client.address",
    "forwarded_for": "forwarded_for http_x_forwarded_for x_forwarded_for x-forwarded-for "
    "cs(X-Forwarded-For) proxy_add_x_forwarded_for xff http_x_real_ip x-real-ip",
    **{name: f"{name} http_{name.replace('-', '_')} cs({name})" for name in CLIENT_HEADERS},
    "method": "method request_method http_method cs-method ClientRequestMethod verb "
    "request_verb http.request.method",
    "path": "path request_uri uri url cs-uri-stem cs-uri ClientRequestURI request_path request_url "
    "uri_path url.path",
    "query": "query query_string args cs-uri-query url.query",
    "request": "request request_line req",
    "status": "status status_code response_code sc-status code EdgeResponseStatus response_status "
    "http_status http_code elb_status_code http.response.status_code",
    "bytes": "bytes body_bytes_sent bytes_sent sc-bytes size response_body_len EdgeResponseBytes "
    "response_body_size response_size response_bytes response_length bytes_out sent_bytes",
    "content_type": "content_type sent_http_content_type sc-content-type EdgeResponseContentType",
    "user_agent": "user_agent http_user_agent user-agent cs(User-Agent) agent ClientRequestUserAgent "
    "cs-user-agent request_user_agent user_agent.original ua",
    "referer": "referer referrer http_referer http_referrer cs(Referer) cs-referer cs-referrer "
    "request_referer",
    "country": "country geoip_country_code geoip2_country_code geoip2_data_country_code http_cf_ipcountry "
    "c-country ClientCountry geo_country_code country_code",
    "upstream": "upstream proxy_upstream_name upstream_cluster",
}
# `remoteAddr` is `remote_addr`, and `c_ip` is `c-ip`.
NAMES = {
    field: tuple(
        dict.fromkeys([*names.split(), *names.replace("_", "").split(), *names.replace("-", "_").split()])
    )
    for field, names in _USUAL_NAMES.items()
}
KNOWN = tuple(field for field in NAMES | SOURCES if field not in CLIENT_HEADERS)

# A host from a place that a client's text could fill. It counts only if neither the line nor --site has one.
LIKELY_HOST = "likely_host"

ABSENT = ("", "-")  # How logs write a value that the request did not have.

# The values of the `blocked` field which say that a request never reached the site.
BLOCKED = (
    r"(?i)(?:^|, )(?:true|1|yes|block|blocked|deny|denied|drop|captcha|(?:js|managed_?)?challenge"
    r"(?:failed|drop)?|(?:force)?connectionclose|(?:body_)?denied_by_security_policy)(?:$|, )"
)


def column_key(name: str) -> str:
    """`User Agent`, `user-agent` and `$user_agent` are one name."""
    return re.sub(r"[\s_$-]", "", name).lower()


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
        return ("forwarded_for", *CLIENT_HEADERS)
    if field == "host" and lacking:
        return (LIKELY_HOST, "path", "client_ip")
    return SOURCES.get(field, ()) if lacking else ()
