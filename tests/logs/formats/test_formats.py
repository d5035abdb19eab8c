import json

import polars as pl
import pytest

from helios_stream import Settings, SettingsError
from helios_stream.logs.lines import split_lines
from helios_stream.logs.reader import Reader
from tests.logs import samples
from tests.logs.samples import AGENT, CASES, ENVELOPES, NATIVE, REQUEST, VHOST, WITH_HEADERS
from tests.support.reading import read, read_batch, to_bytes


@pytest.mark.parametrize("case", CASES)
def test_each_format_is_detected_and_can_be_named(case):
    name, line, expected = CASES[case]
    assert read(line) == read(line, format=name) == [expected]
    assert read_batch(line).requests["#format"].to_list() == [name]


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_every_format_mixed_in_one_batch_inside_an_envelope(envelope):
    lines = [ENVELOPES[envelope](line) for _, line, _ in CASES.values()]
    assert read(lines) == [expected for *_, expected in CASES.values()]


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_an_envelope_around_no_request_is_not_counted_for_the_shipper(envelope):
    batch = read_batch(ENVELOPES[envelope]("worker process 31 exited").replace(', "country": "NO"', ""))
    assert batch.accounting == {"read": 1, "counted": 0, "filtered": 0, "rejected": 1}


NGINX = json.loads(CASES["nginx json"][1])
SHIPPED = "2031-01-01T00:00:00Z"
BARE = {name: value for name, value in NATIVE.items() if name != "timestamp"}
ENVOY_ID = "cc21d9b0-cf5c-432b-8c7e-98aeb7988cd2"


@pytest.mark.parametrize(
    "line",
    [
        NGINX | {"@timestamp": SHIPPED, "host": {"name": "node"}, "agent": {"type": "filebeat"}},
        NGINX | {"timestamp": SHIPPED, "host": "node", "source_type": "file", "method": "POST"},
        {"time": SHIPPED, "stream": "stdout", "log": VHOST, "remote": "203.0.113.9", "method": "POST"},
        {"timestamp": 1924992000000, "message": VHOST},
        BARE | {"@timestamp": REQUEST["time"], "time": 0.012},
        json.loads(CASES["envoy json"][1].replace("start_time", "@timestamp")),
        CASES["envoy text"][1].replace("cc21", ENVOY_ID) + ' "route-1"',
    ],
)
def test_what_shippers_and_operators_add_does_not_displace_the_request(line):
    assert read(line) == [REQUEST]


def test_host_is_the_client_in_fluentds_apache_parser():
    event = {"time": 1772619300, "host": "203.0.113.9", "user": "-", "method": "POST", "path": "/login"}
    assert read(event | {"code": "200", "agent": AGENT}) == [REQUEST | {"host": "unknown"}]


@pytest.mark.parametrize(
    ("start", "end", "host", "client"),
    [
        ("198.51.100.1 203.0.113.9", "", "198.51.100.1", "203.0.113.9"),
        ("198.51.100.1:80 10.0.0.5", "", "198.51.100.1", "10.0.0.5"),
        ("10.0.0.5", ' "10.1.2.3:8080"', "unknown", "10.0.0.5"),
        ("10.0.0.5", ' "203.0.113.9:51754"', "unknown", "203.0.113.9"),
    ],
)
def test_addresses_in_the_combined_format(start, end, host, client):
    assert read(f"{start} {samples.CLF_TAIL}{end}") == [REQUEST | {"host": host, "client_ip": client}]


@pytest.mark.parametrize(
    ("captured", "host", "browser"),
    [
        ("my_app.xn--p1ai|Fuzz Faster U Fool v2.1.0", "my_app.xn--p1ai", "ffuf"),
        ("203.0.113.1:80|", "203.0.113.1", "none"),
        ("localhost|https://a.example/|curl/8.5.0", "localhost", "curl"),
        ("a.example|203.0.113.7", "a.example", "unknown"),
    ],
)
def test_the_headers_that_haproxy_captured(captured, host, browser):
    (request,) = read(samples.HAPROXY.replace(f"shop.example|{AGENT}", captured), ["host", "browser"])
    assert (request["host"], request["browser"]) == (host, browser)


def test_a_row_that_does_not_fit_its_header_and_a_sentence_are_rejected():
    assert len(read_batch(WITH_HEADERS["iis"].replace(" 203.0", " Jo 203.0")).rejects) == 1
    header, row = WITH_HEADERS["csv"].splitlines()
    assert read_batch([header, "upstream timed out, time", row]).rejects["#line"].to_list() == [1]


def test_a_native_event_may_have_a_message():
    assert read(NATIVE | {"message": "hello"}) == [REQUEST]
    assert read({"timestamp": 1772619300, "host": "a", "message": "hello"}, ["host"])[0]["host"] == "a"


@pytest.mark.parametrize("case", WITH_HEADERS)
def test_formats_with_a_header(case):
    assert read(WITH_HEADERS[case]) == [REQUEST]


def test_w3c_fields_change_within_a_file_and_stay_in_utc():
    lines = [
        *("#Fields: date time c-ip cs-method", "2026-03-04 10:15:00 203.0.113.9 GET"),
        *("#Fields: cs-method date time c-ip", "PUT 2026-03-04 10:15:01 203.0.113.8"),
    ]
    assert [tuple(one.values()) for one in read(lines, ["method", "client_ip"], timezone="Asia/Tokyo")] == [
        ("2026-03-04T10:15:00Z", "GET", "203.0.113.9"),
        ("2026-03-04T10:15:01Z", "PUT", "203.0.113.8"),
    ]


def test_each_source_keeps_its_own_header_across_batches():
    reader = Reader(Settings(), ["host"])
    first = reader.read(split_lines(b"time,host\nhost,time\n"), None, pl.Series([0, 1]))
    second = reader.read(split_lines(b"b,1772619300\n1772619300,a\n"), first.headers, pl.Series([1, 0]))
    assert (first.read, second.requests["host"].to_list()) == (0, ["b", "a"])


def test_a_named_format_takes_no_other():
    assert read_batch([VHOST, NATIVE], format="combined").rejects["#line"].to_list() == [1]
    assert read_batch([VHOST, NATIVE], format="json").rejects["#line"].to_list() == [0]
    with pytest.raises(SettingsError, match="Did you mean combined"):
        read(VHOST, format="combind")


@pytest.mark.parametrize(
    "line",
    [
        samples.CLOUDFLARE | {"SecurityAction": "block"},
        samples.CLOUDFLARE | {"SecurityAction": "managedChallenge"},
        samples.CLOUDFLARE | {"WAFAction": "drop"},
        samples.CLOUDFLARE | {"FirewallMatchesActions": ["log", "block"]},
        samples.AWS_WAF | {"action": "BLOCK"},
        samples.GOOGLE | {"jsonPayload": {"enforcedSecurityPolicy": {"outcome": "DENY"}}},
        samples.GOOGLE | {"jsonPayload": {"statusDetails": "denied_by_security_policy"}},
        samples.ALB.replace('"waf,forward"', '"waf"'),
        samples.HAPROXY.replace("200 512 - - ----", "403 512 - - PR--"),
    ],
)
def test_blocked_requests_are_filtered_unless_kept(line):
    assert read_batch(line).accounting == {"read": 1, "counted": 0, "filtered": 1, "rejected": 0}
    assert len(read(line, keep_blocked=True)) == 1


@pytest.mark.parametrize("action", ["log", "skip", "challengeSolved", "managedChallengeBypassed"])
def test_a_request_that_passed_a_rule_is_counted(action):
    assert read(samples.CLOUDFLARE | {"SecurityAction": action}) == [REQUEST]


@pytest.mark.parametrize(
    ("request_line", "method"),
    [
        (rb"\x16\x03\x01\x02\x00\x01", "unknown"),
        (b"\x16\x03\x01\xfc\xff\x00", "unknown"),
        (b"-", "unknown"),
        (b"", "unknown"),
        (rb"GET /?q=\"><script> HTTP/1.1", "GET"),
        (b'GET /?q="unescaped" HTTP/1.1', "GET"),
        (b"GET /a b c", "GET"),
        (b"get /\xe9\xff HTTP/1.0", "GET"),
    ],
)
def test_a_garbage_request_line_is_still_a_request(request_line, method):
    line = VHOST.encode().replace(b"POST /login?next=1 HTTP/1.1", request_line)
    (request,) = read(line)
    assert request | {"path": "/login"} == REQUEST | {"method": method}


FORGED = 'evil.example 198.51.100.1 - - [01/Jan/2020:00:00:00 +0000] "GET / HTTP/1.1" 200 1 "-" "x"'


@pytest.mark.parametrize(
    "agent", [FORGED, "a;time;host", "a,timestamp,", '" "a" "evil.example" "b', "{[" * 99]
)
def test_a_user_agent_cannot_forge_another_request_or_a_header(agent):
    escaped = agent.replace('"', '\\"')
    logs = [
        VHOST.replace(AGENT, escaped),
        VHOST.replace("- - [", "- a b [").replace(AGENT, agent.replace('"', "\\x22")),
        CASES["envoy text"][1].replace(AGENT, agent),
        WITH_HEADERS["tsv"].replace(AGENT, "x" + agent),
        json.dumps(NATIVE | {"user_agent": agent}),
    ]
    for log in logs:
        (request,) = read(log)
        assert request["user_agent"].removeprefix("x") == agent.removeprefix("x")
        assert request | {"user_agent": AGENT} == REQUEST


def test_json_that_nginx_escaped_in_its_default_way():
    line = json.dumps(NATIVE).replace(AGENT, r"a\x22b\\x41 \ud800")
    assert read(line)[0]["user_agent"] == 'a"b\\x41'


def test_any_path_can_be_a_field_and_paths_can_be_mapped():
    event = {"at": {"when": 1772619300}, "site": "A.example", "geo": {"city": "Oslo"}, "tags": ["x", "y"]}
    mapped = {"timestamp": "at.when", "host": "site", "tag": "tags[1]"}
    assert read(event, ["host", "geo.city", "tag", "absent"], field=mapped) == [
        {"time": REQUEST["time"], "host": "a.example", "geo.city": "Oslo", "tag": "y", "absent": "unknown"}
    ]
    rows = ["Seen At,Tenant", "2026-03-04T10:15:00Z,acme"]
    assert read(rows, ["tenant"], field={"timestamp": "Seen At"})[0]["tenant"] == "acme"


def test_a_key_wanted_as_text_and_as_an_object():
    events = [NATIVE | {"tenant": "a"}, NATIVE | {"tenant": {"id": 7}}]
    first, second = read(events, ["tenant", "tenant.id"])
    assert (first["tenant"], first["tenant.id"], second["tenant.id"]) == ("a", "unknown", "7")


def test_keys_in_another_letter_case_mixed_in_one_batch():
    cases = [str.upper, str.title, str.lower, str.swapcase]
    for name in ("native", "cloudflare", "nginx json"):
        event = json.loads(CASES[name][1])
        assert read([{case(key): value for key, value in event.items()} for case in cases]) == [REQUEST] * 4


def test_a_reader_sees_a_key_that_first_comes_in_a_later_batch():
    reader = Reader(Settings(), ["browser"])
    for extra, browser in [({}, "Firefox"), ({"Browser": "mine"}, "mine"), ({}, "Firefox")]:
        batch = reader.read(split_lines(to_bytes([NATIVE] * 30 + [NATIVE | extra])))
        assert batch.requests["browser"].to_list() == ["Firefox"] * 30 + [browser]
