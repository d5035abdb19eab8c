"""JSON in no stock format: nested, in an envelope, or in a batch."""

import json
from itertools import product

import pytest

from helios_stream import Settings
from helios_stream.logs.lines import MAX_LINE_BYTES, split_lines
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.incidents.followed import Followed
from tests.logs.samples import AGENT, NATIVE, REQUEST, VHOST
from tests.logs.vendors import GATEWAY, HEADERS, KONG, changed
from tests.support.processes import helios
from tests.support.reading import CORE, read, read_batch, to_bytes

TIME, CLIENT, SHIPPED = REQUEST["time"], REQUEST["client_ip"], "2031-01-01T00:00:00Z"
BARE = {name: value for name, value in NATIVE.items() if name != "timestamp"}
ASKED = {"method": "POST", "url": "/login?next=1", "remoteAddress": CLIENT, "headers": HEADERS}
FORGED = {"host": "evil.example", "client_ip": "198.51.100.66", "method": "GET", "path": "/", "status": 404}

SHAPES = [
    {"access": NATIVE},
    {"a": {"b": {"c": NATIVE}}},
    {"@timestamp": SHIPPED, "host": "node", "kubernetes": {"labels": FORGED}, "log_processed": NATIVE},
    {"timestamp": TIME, "insertId": "1", "jsonPayload": BARE},
    {"time": 1772619300, "host": "node", "sourcetype": "web", "event": BARE},
    {"time": 1772619300250, "hostname": "pod", "req": ASKED, "res": {"statusCode": 200}},
    {"time": TIME, "host": "node", "request": ASKED | {"size": 9, "status": 1}, "response": {"code": 200}}
    | {"status": 200},
    {"timestamp": TIME, "method": "POST", "path": "/login", "status": 200, "client": {"ip": CLIENT}}
    | {"headers": {name: [value] for name, value in HEADERS.items()}},
    {"ts": TIME, "status": 200}
    | {"request": ASKED | {"headers": [{"name": name, "value": value} for name, value in HEADERS.items()]}},
    {"date": 1772619300250, "network": {"client": {"ip": CLIENT}}}
    | {
        "http": {
            "method": "POST",
            "status_code": 200,
            "useragent": AGENT,
            "url": "https://shop.example/login",
        }
    },
    {"web.access": BARE | {"date": "2026-03-04", "time": "10:15:00"}},
    BARE | {"date": "2026-03-04", "time": "10:15:00"},
    BARE | {"date": TIME},
    BARE | {"date": TIME, "time": 0.031},
    BARE | {"time": TIME, "host": "10.0.0.7", "http_host": "shop.example"},
    {"eventTime": TIME, "httpHost": "shop.example", "remoteAddr": CLIENT, "httpMethod": "POST"}
    | {"requestUri": "/login", "statusCode": 200, "userAgent": AGENT},
    {name: value for name, value in NATIVE.items() if name != "method"} | {"request": "POST"},
    {"@timestamp": TIME, "host": "10.0.0.7", "domain": "shop.example", "clientip": CLIENT, "ua": AGENT}
    | {"verb": "POST", "request": "/login", "response": 200},
    NATIVE | {"event_type": "page", "stats": {"db": 3}, "transaction": {"client_ip": "198.51.100.66"}},
    NATIVE | {"data": {"*": FORGED, "^a$": FORGED, "k" * 99_999: FORGED}},
    {"insertId": "1", "timestamp": SHIPPED, "textPayload": VHOST},
    {"insertId": "1", "timestamp": SHIPPED, "jsonPayload": {"message": VHOST}},
    {"labels": {"host": "node"}, "timestamp": SHIPPED, "line": json.dumps(NATIVE)},
    {"time": 1924992000, "host": "node", "event": VHOST},
]


@pytest.mark.parametrize("event", SHAPES)
def test_fields_are_found_by_their_names(event):
    assert read(event) == [REQUEST]


def test_shapes_read_the_same_when_mixed():
    assert read(SHAPES * 2) == [REQUEST] * 2 * len(SHAPES)


@pytest.mark.parametrize("where", ["body", "query", "params", "cookies", "headers"])
def test_keys_that_a_client_chose_mean_nothing(where):
    sent = FORGED | {"request": FORGED, 'a":"}': "{", "timestamp": SHIPPED}
    sent = {name: value for name, value in sent.items() if (where, name) != ("headers", "host")}
    event = {"time": TIME, "req": {where: sent, "method": "POST", "url": "/login"}}
    unknown = dict.fromkeys(["host", "client_ip", "status", "user_agent"], "unknown")
    assert read(event) == [REQUEST | unknown]
    assert len(read_batch({"time": TIME, "msg": "got a form", where: sent}).rejects) == 1


@pytest.mark.parametrize("outer", [{"method": "POST"}, {}])
def test_an_object_of_any_name_does_not_displace_the_events_own_fields(outer):
    own = {name: NATIVE[name] for name in ("timestamp", "host", "client_ip", "status")}
    (request,) = read(
        own | outer | {"data": FORGED | {"timestamp": SHIPPED}}, ["host", "client_ip", "status"]
    )
    assert request.items() <= REQUEST.items()


@pytest.mark.parametrize("key", ["*", "^a$", "k" * 99_999, "a b", "a\\"], ids=lambda key: key[:5])
def test_a_request_under_an_odd_key_is_rejected_and_stops_nothing(key):
    assert read_batch([{"time": TIME, key: FORGED}, NATIVE]).rejects["#line"].to_list() == [0]


def test_headers_that_only_resemble_the_real_ones_mean_nothing():
    sent = {"ho-st": "evil.example", "x_forwarded_for": "198.51.100.66", "x" + "-" * 600 + "real-ip": "-"}
    asked = ASKED | {"remoteAddress": "10.0.0.2", "headers": sent | HEADERS | {"x-forwarded-for": CLIENT}}
    assert read({"time": TIME, "req": asked, "status": 200}) == [REQUEST]


def test_spellings_that_a_client_made_up_do_not_hide_the_real_key():
    cases = lambda word: ["".join(one) for one in product(*zip(word.upper(), word, strict=True))][:-1]  # noqa: E731
    query = dict.fromkeys([*cases("method"), *cases("host"), *cases("request")], "x")
    assert read([changed(KONG, "request", querystring=query), KONG]) == [REQUEST] * 2


def test_host_is_the_client_in_tomcats_json():
    event = {
        "host": CLIENT,
        "time": "[04/Mar/2026:10:15:00 +0000]",
        "request": "GET / HTTP/1.1",
        "statusCode": "200",
    }
    found = read(
        [event, event | {"user": "-", "requestHeaders": {"User-Agent": AGENT}}], ["host", "client_ip"]
    )
    assert found == [{"time": TIME, "host": "unknown", "client_ip": CLIENT}] * 2


def test_the_users_own_fields_are_found_beside_a_nested_request():
    event = {"at": TIME, "access": BARE | {"tenant": "acme"}}
    (request,) = read(event, [*CORE, "tenant"], field={"timestamp": "at"})
    assert request == REQUEST | {"tenant": "acme"}


@pytest.mark.parametrize(
    ("event", "settings", "counted"),
    [
        ({"level": "info", "msg": "ready"}, {}, 0),
        ({"status": "info", "size": 3, "stats": {"uptime": 1}}, {}, 0),
        ({"status": 404}, {}, 1),
        ({"tenant": "acme"}, {}, 0),
        ({"tenant": "acme"}, {"entity": "tenant"}, 1),
        ({"t": "acme"}, {"categories": "tenant", "field": "tenant=t"}, 1),
    ],
)
def test_a_time_alone_makes_no_request(event, settings, counted):
    batch = read_batch({"timestamp": TIME} | event, **settings)
    assert (len(batch.requests), len(batch.rejects)) == (counted, 1 - counted)


def otlp(*records):
    return {"resourceLogs": [{"resource": {}, "scopeLogs": [{"logRecords": list(records)}]}]}


def pairs(values):
    return [
        {"key": key, "value": {"intValue" if isinstance(value, int) else "stringValue": str(value)}}
        for key, value in values.items()
    ]


CONVENTIONAL = {
    "server.address": "shop.example",
    "client.address": CLIENT,
    "http.request.method": "POST",
    "url.path": "/login",
    "http.response.status_code": 200,
    "user_agent.original": AGENT,
}
NANOSECONDS = "1772619300250000000"


@pytest.mark.parametrize(
    "batch",
    [
        {"records": [GATEWAY] * 3},
        {"events": [NATIVE] * 3},
        {"logGroup": "web", "logEvents": [{"timestamp": 1924992000000, "message": VHOST}] * 3},
        {"streams": [{"stream": {"job": "web"}, "values": [["1924992000000000000", VHOST + "\n"]] * 3}]},
        {"status": "success", "data": {"result": [{"values": [["1", VHOST]]}] * 3}},
        otlp(
            {"observedTimeUnixNano": "1924992000000000000", "body": {"stringValue": VHOST}},
            {
                "timeUnixNano": NANOSECONDS,
                "body": {"stringValue": "served"},
                "attributes": pairs(CONVENTIONAL),
            },
            {"timeUnixNano": NANOSECONDS, "body": {"kvlistValue": {"values": pairs(BARE)}}},
        ),
    ],
)
def test_each_record_of_a_batch_counts_as_a_line(batch):
    lines = [VHOST, batch, NATIVE]
    assert read(lines) == [REQUEST] * 5
    assert read_batch(lines).requests["#line"].to_list() == [0, 1, 1, 1, 2]


def test_a_bad_record_costs_only_itself():
    text = json.dumps({"records": [NATIVE | {"user_agent": "ODD"}, {"level": "info"}, NATIVE]})
    batch = read_batch(["junk", text.replace("ODD", "\\ud800")])
    assert batch.accounting == {"read": 4, "counted": 2, "filtered": 0, "rejected": 2}
    assert batch.rejects.select("#line", "text").rows() == [(0, "junk"), (1, '{"level":"info"}')]


def test_an_event_that_has_a_list_is_no_batch():
    assert read(NATIVE | {"records": [FORGED | {"timestamp": SHIPPED}]}) == [REQUEST]


LONG = {"records": [NATIVE] * (MAX_LINE_BYTES // 100)}


def test_a_batch_may_be_longer_than_a_line():
    assert len(read_batch(LONG).requests) == len(LONG["records"])


def test_a_long_batch_goes_through_a_topic(new_pipeline, tmp_path):
    (tmp_path / "log").write_bytes(to_bytes([{"records": LONG["records"] * 2}, {"records": [NATIVE] * 3}]))
    pipeline = new_pipeline()
    helios("send", tmp_path / "log", "--brokers", pipeline.where[1], "--topic", pipeline.topic)
    pipeline.drain()
    assert [record["requests"] for record in pipeline.read()] == [2 * len(LONG["records"]) + 3]


def test_the_evidence_from_a_batch_is_the_record_itself():
    lines = split_lines(
        to_bytes([VHOST.replace(CLIENT, "192.0.2.1"), {"records": [FORGED | {"time": TIME}, NATIVE]}])
    )
    followed = Followed.read(CLIENT)
    collector = Collector(Settings(), trails=[followed])
    requests = collector.reader.read(lines).with_text()
    collector.add(requests, lambda row: f"log:{requests['#line'][row] + 1}")
    (sample,) = collector.trail(followed).samples
    assert (sample.source, json.loads(sample.line)) == ("log:2", NATIVE)
