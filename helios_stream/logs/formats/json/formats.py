"""The JSON formats. A new one is a row in this table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from helios_stream.logs.fields.names import KNOWN, NAMES


@dataclass(frozen=True)
class JsonFormat:
    """Paths are separated by spaces, and the first that a line has is used.

    A line is in this format if it has one path from each item of `signature`.
    """

    name: str
    signature: tuple[str, ...]
    paths: Mapping[str, str] = field(default_factory=dict)
    has_usual_names: bool = False
    logs_every_user_agent: bool = False  # So a line without one is a request that sent none.
    host_is_in_url: bool = False
    ignores: tuple[str, ...] = ()  # Usual names that mean something else here.
    gate: str | None = None  # Text that the line must have. Looking for it costs less than a signature.
    inner_like: str | None = None  # For an envelope: what the line inside must look like.

    def paths_of(self, name: str) -> list[str]:
        own = self.paths.get(name, "").split()
        if name == "blocked" or (name in KNOWN and not self.has_usual_names):
            return own
        return own + [one for one in NAMES.get(name, [name]) if one not in self.ignores]


def _usual(*fields: str) -> str:
    return " ".join(name for field in fields for name in NAMES.get(field, [field]))


def _native(*signature: str) -> JsonFormat:
    return JsonFormat("json", signature, has_usual_names=True)


# A shipper's record around a line. Its own host and time are never used.
ENVELOPE = "envelope"
INNER_LINE = "message log"
_SHIPPER = "log source_type @timestamp @metadata file stream _HOSTNAME"

_LOG_LINE = r'^\s*\{.*\}\s*$|[\]0-9}] "|\t.*\t'
_OF_A_REQUEST = "method request_method http_user_agent user_agent remote_addr client_ip browser country"
_OF_NGINX = {"timestamp": "time_iso8601 time_local msec", "host": "http_host server_name"}

# The first that fits a line is used.
JSON_FORMATS = (
    # Vector, with the request's fields merged in beside its own host and time.
    JsonFormat(
        "json",
        ("source_type", " ".join(_OF_NGINX.values())),
        _OF_NGINX,
        has_usual_names=True,
        gate='"source_type"',
    ),
    _native("timestamp", "method"),
    JsonFormat(
        "cloudflare",
        ("EdgeStartTimestamp EdgeEndTimestamp ClientRequestHost",),
        {
            "timestamp": "EdgeStartTimestamp EdgeEndTimestamp Datetime",
            "host": "ClientRequestHost",
            "client_ip": "ClientIP",
            "method": "ClientRequestMethod",
            "path": "ClientRequestURI ClientRequestPath",
            "status": "EdgeResponseStatus",
            "bytes": "EdgeResponseBytes",
            "content_type": "EdgeResponseContentType",
            "user_agent": "ClientRequestUserAgent",
            "referer": "ClientRequestReferer",
            "country": "ClientCountry",
            "asn": "ClientASN",
            "blocked": "SecurityAction WAFAction FirewallMatchesActions[*] Action",
        },
    ),
    JsonFormat(
        "aws-waf",
        ("httpRequest.clientIp",),
        {
            "timestamp": "timestamp",
            "host": "httpRequest.headers[name=host] httpRequest.host",
            "client_ip": "httpRequest.clientIp",
            "forwarded_for": "httpRequest.headers[name=x-forwarded-for]",
            "method": "httpRequest.httpMethod",
            "path": "httpRequest.uri",
            "query": "httpRequest.args",
            "status": "responseCodeSent",
            "user_agent": "httpRequest.headers[name=user-agent]",
            "referer": "httpRequest.headers[name=referer]",
            "country": "httpRequest.country",
            "blocked": "action",
        },
        logs_every_user_agent=True,
    ),
    JsonFormat(
        "google-cloud",
        ("httpRequest.requestUrl httpRequest.requestMethod httpRequest.remoteIp",),
        {
            "timestamp": "timestamp",
            "client_ip": "httpRequest.remoteIp",
            "method": "httpRequest.requestMethod",
            "path": "httpRequest.requestUrl",
            "status": "httpRequest.status",
            "bytes": "httpRequest.responseSize",
            "user_agent": "httpRequest.userAgent",
            "referer": "httpRequest.referer",
            "country": "jsonPayload.securityPolicyRequestData.remoteIpInfo.regionCode",
            "upstream": "resource.labels.backend_service_name",
            "blocked": "jsonPayload.enforcedSecurityPolicy.outcome jsonPayload.statusDetails",
        },
        logs_every_user_agent=True,
        host_is_in_url=True,
    ),
    JsonFormat(
        "caddy",
        # Its error and debug lines repeat the request, but have no size.
        ("ts", "request.uri", "size"),
        {
            "timestamp": "ts",
            "host": "request.host",
            "client_ip": "request.client_ip request.remote_ip request.remote_addr",
            "forwarded_for": "request.headers.X-Forwarded-For[*]",
            "method": "request.method",
            "path": "request.uri",
            "status": "status",
            "bytes": "size",
            "content_type": "resp_headers.Content-Type[0]",
            "user_agent": "request.headers.User-Agent[0]",
            "referer": "request.headers.Referer[0]",
        },
        logs_every_user_agent=True,
    ),
    JsonFormat(
        "traefik",
        ("StartUTC StartLocal DownstreamStatus",),
        {
            "timestamp": "StartUTC StartLocal time",
            "host": "RequestHost RequestAddr",
            "client_ip": "ClientHost ClientAddr",
            "method": "RequestMethod",
            "path": "RequestPath",
            "status": "DownstreamStatus",
            "bytes": "DownstreamContentSize",
            "content_type": "downstream_Content-Type",
            "user_agent": "request_User-Agent",
            "referer": "request_Referer",
            "upstream": "RouterName",
        },
    ),
    JsonFormat(
        "envoy",
        ("start_time @timestamp", "response_flags authority :authority downstream_remote_address"),
        {
            "timestamp": "start_time",
            "host": "authority :authority",
            "client_ip": "downstream_remote_address downstream_remote_address_without_port",
            "path": "x-envoy-origin-path x-envoy-original-path",
        },
        has_usual_names=True,
        logs_every_user_agent=True,
    ),
    JsonFormat(
        "zeek",
        ("ts", "id.orig_h", "trans_depth uri method"),
        {"timestamp": "ts"},
        has_usual_names=True,
        logs_every_user_agent=True,
    ),
    JsonFormat(
        "ecs",
        ("@timestamp", "http.request.method http.response.status_code url.original url.path url.full"),
        {
            "timestamp": "@timestamp",
            "host": "url.domain destination.domain server.domain",
            "client_ip": "client.ip source.ip client.address source.address",
            "method": "http.request.method",
            "path": "url.path url.original url.full",
            "query": "url.query",
            "status": "http.response.status_code",
            "bytes": "http.response.body.bytes http.response.bytes",
            "content_type": "http.response.mime_type",
            "user_agent": "user_agent.original",
            "referer": "http.request.referrer",
            "country": "client.geo.country_iso_code source.geo.country_iso_code",
            "asn": "client.as.number source.as.number",
            "blocked": "event.type[*] event.action",
        },
        host_is_in_url=True,
    ),
    JsonFormat(ENVELOPE, (INNER_LINE,), inner_like=_LOG_LINE),
    # Filebeat, with the request's fields decoded beside its own.
    JsonFormat("json", ("agent.type", _OF_A_REQUEST), has_usual_names=True, ignores=("host", "agent")),
    _native("code", _usual("client_ip")),
    # In the stock Apache parsers of Fluent Bit and Fluentd, `host` is the client.
    JsonFormat(
        "json", ("code", "user", "host"), {"client_ip": "host"}, has_usual_names=True, ignores=("host",)
    ),
    _native(_OF_A_REQUEST),
    JsonFormat(ENVELOPE, (INNER_LINE, _SHIPPER)),
    _native("timestamp time_iso8601 time_local msec"),
    JsonFormat(ENVELOPE, (INNER_LINE,)),
    _native(_usual("timestamp"), _usual("host", "client_ip", "method", "path", "user_agent")),
)
