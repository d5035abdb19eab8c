"""Text that is nearly the combined format."""

import os
import random

import pytest

from helios_stream import Settings
from helios_stream.logs.cautions import Cautions
from helios_stream.logs.formats.layouts.pinning import log_format
from helios_stream.logs.lines import split_lines
from helios_stream.logs.reader import Reader
from tests.logs.samples import AGENT, REQUEST
from tests.support.reading import CORE, read, read_batch, to_bytes

PARTS = {
    "client": "203.0.113.9",
    "host": "shop.example",
    "time": "[04/Mar/2026:11:15:00 +0100]",
    "request": '"POST /login?next=1 HTTP/1.1"',
    "outcome": "200 5120",
    "referer": '"https://elsewhere.example/"',
    "agent": f'"{AGENT}"',
}
PARTS["head"] = "{client} - - {time}".format(**PARTS)
PARTS["tail"] = "{request} {outcome} {referer} {agent}".format(**PARTS)
FIELDS = (*CORE, "bytes", "referer")
WHOLE = REQUEST | {"bytes": "5120", "referer": "https://elsewhere.example/"}
NO_HOST = WHOLE | {"host": "unknown"}


def line(layout, **parts):
    return layout.format(**PARTS | parts)


def doubts(batch):
    return " ".join(doubt for layout in batch.inferred for doubt in layout.doubts)


LAYOUTS = [
    ("{head} 0.031 {tail}", NO_HOST),
    ("{head}  {tail}", NO_HOST),
    ("{head}\t{request}\t200\t5120\t{referer}\t{agent}", NO_HOST),
    ('{head} "-" {tail}', NO_HOST),
    ("{head} {request} 200 0.031 5120 {referer} {agent}", NO_HOST),
    ("{head} {request} {outcome} {agent} {referer}", NO_HOST),
    ("0.031 {head} {tail}", NO_HOST),
    ('{head} {request} "10.5" "200" "5120" {referer} {agent}', NO_HOST),
    ("5f0c2a1be3d94c6f8a7b {head} {tail}", NO_HOST),
    ("2031-01-01T00:00:00Z {head} {tail}", NO_HOST),
    ("- - {head} {tail}", NO_HOST),
    ("{client} - - 2026-03-04T10:15:00+00:00 {tail}", NO_HOST),
    ("{client} [Wed Mar  4 10:15:00 2026] {tail}", NO_HOST),
    ("1772619300.123 {client} {tail}", NO_HOST),
    ('"{client}" "-" "{time}" {request} "200" "5120" {referer} {agent}', NO_HOST),
    ("10.0.0.2 - - {time} {tail} 0.031 {client}", NO_HOST),
    ('10.0.0.2 - - {time} {tail} [0.031] "198.51.100.1, {client}" 10.0.0.7:8080', NO_HOST),
    ('10.0.0.2 - - {time} "{client}" {tail}', NO_HOST),
    ('10.0.0.2 - - {time} {tail} rt=0.031 xff="{client}"', NO_HOST),
    ("10.0.0.2 ({client}, 10.0.0.9) - - {time} {tail}", NO_HOST),
    ("{client} (10.0.0.2) - - {time} {tail}", NO_HOST),
    ("{client} (198.51.100.1) - - {time} {tail}", NO_HOST),
    ("{client}:51754 10.0.0.7:80 {time} {tail}", NO_HOST),
    ('{head} {request} {outcome} {host} {referer} {agent} "-"', WHOLE),
    ("{head} {host} {tail}", WHOLE),
    ('{head} "{host}" {tail}', WHOLE),
    ("[{host}] {head} {tail}", WHOLE),
    ('["{host}"] {head} {tail}', WHOLE),
    ("{host}. {head} 0.031 {tail}", WHOLE),
    ("{host} - {head} {tail}", WHOLE),
    ('{host} - {time} {tail} "{client}"', WHOLE),
    ('{host} {client} {time} POST {outcome} {referer} {agent} "/login"', WHOLE),
    ('"{head} {tail}"', NO_HOST),
    ("{head} {tail} code=502 time=1772000000 size=1 index.php", NO_HOST),
    ('10.0.0.2 - - {time} {tail} 0.031 {client} "10.0.0.7:80, 10.0.0.8:80"', NO_HOST),
    ("{head} {tail} {host}:443", WHOLE),
    ('{head} {tail} "-" "{host}" sn="_" rt=0.031 ua="10.0.0.7:80"', WHOLE),
    ("{head} {tail} rt=0.031 host={host}", WHOLE),
    ("{time} {client} 0.031 - {host} {tail}", WHOLE),
    ("2026-03-04 10:15:00 {host} {client} {tail}", WHOLE),
    ("{host} {client} {time} 200 {request} 5120 {referer} {agent}", WHOLE),
    ('{host} {client} {time} POST "/login" HTTP/1.1 {outcome} {referer} {agent}', WHOLE),
    ("{host} {client} {time} POST /login HTTP/1.1 {outcome} {referer} {agent}", WHOLE),
    ("{host} {client} {time} {request} {outcome} {referer} [" + AGENT + "]", WHOLE),
    ("{client}, {host}, {time}, {request}, 200, 5120, {referer}, {agent}", WHOLE),
    (
        "time=2026-03-04T10:15:00Z host={host} remote_addr={client} request={request} length=412 status=200 "
        "bytes=5120 referer={referer} user_agent={agent}",
        WHOLE,
    ),
]


@pytest.mark.parametrize(("layout", "expected"), LAYOUTS)
def test_a_layout_is_inferred_and_can_be_pinned(layout, expected):
    batch = read_batch(line(layout), FIELDS)
    assert read(line(layout), FIELDS) == [expected]
    assert doubts(batch) == ""
    assert read(line(layout), FIELDS, format=log_format(batch.inferred)) == [expected]


def test_layouts_read_the_same_when_mixed():
    assert read([line(layout) for layout, _ in LAYOUTS], FIELDS) == [expected for _, expected in LAYOUTS]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("host=evil.example, {head} {tail}", {"host": "unknown", "client_ip": "203.0.113.9"}),
        ("{client} unknown jo.example {time} {tail}", {"host": "unknown"}),
        ("{time} [client {client}] {tail}", {"client_ip": "203.0.113.9"}),
        ("5f0c2a1be3d94c6f - - {time} {tail}", {"client_ip": "5f0c2a1be3d94c6f"}),
        (
            '192.0.2.80 10.0.0.2 - - {time} {tail} "{client}"',
            {"host": "192.0.2.80", "client_ip": "203.0.113.9"},
        ),
        ('10.0.0.2 - - {time} {request} 403 5 "198.51.100.66" "x" "curl/8"', {"client_ip": "10.0.0.2"}),
        (
            "{client} - , 198.51.100.66 {time} {tail} 9 0.1 [web] [] - 5 0.1 200 a",
            {"client_ip": "203.0.113.9"},
        ),
        ('{head} "x" 400 5 "-" "GET /x HTTP/1.1"', {"path": "unknown", "status": "400"}),
        ('{head} "GET /a"b" 404 5 "-" {agent}', {"path": '/a"b', "status": "404"}),
        ('{client} - - [04/Mar/2026:11:15:00 +0100 CET] {request} 200 5 "a" "b"', {"time": REQUEST["time"]}),
        *((f'{{head}} "GET /a" {code} 404 "-" "-"', {"bytes": "404"}) for code in ("009", "999", "0", "-")),
    ],
)
def test_odd_lines(text, expected):
    assert read(line(text), FIELDS)[0].items() >= expected.items()


def test_the_pin_for_an_agent_without_quotes_takes_any_agent():
    pinned = log_format(read_batch(line("{head} {request} {outcome} " + AGENT)).inferred)
    assert read(line("{head} {request} {outcome} curl/8 x"), format=pinned)[0]["user_agent"] == "curl/8 x"


@pytest.mark.parametrize(
    ("layout", "site", "host"),
    [
        ("{head} {request} 200 5", None, "proxied.example"),
        ("{head} {request} 200 5", "mine.example", "mine.example"),
        ("{host} {head} {request} 200 5", None, "shop.example"),
        ("{head} {request} 200 5 {referer} {agent} {host}", None, "shop.example"),
        ("{head} {request} 200 5 {referer} {agent} {host}", "mine.example", "mine.example"),
        ("{head} {request} 200 5 {host} {referer} {agent}", "mine.example", "shop.example"),
    ],
)
def test_an_absolute_url_gives_the_host_only_if_nothing_else_does(layout, site, host):
    text = line(layout, request='"GET http://me@Proxied.example:8080/a?b HTTP/1.1"')
    (request,) = read(text, ["host", "path"], site=site)
    assert (request["host"], request["path"]) == (host, "/a")


@pytest.mark.parametrize(
    ("peer", "trusted", "client"),
    [
        ("192.0.2.200", "192.0.2.0/24", "203.0.113.9"),
        ("162.158.1.1", "cloudflare", "203.0.113.9"),
        ("162.158.1.1", "private", "162.158.1.1"),
    ],
)
def test_a_forwarded_client_does_not_become_the_host(peer, trusted, client):
    text = line("{client} " + peer + " - - {time} {tail}")
    assert read(text, FIELDS, trusted_proxies=trusted) == [NO_HOST | {"client_ip": client}]


FORGERIES = [
    *("evil.example", "198.51.100.66", "198.51.100.66, 198.51.100.67", "host=evil.example", "404", "0.5"),
    *("evil.example 198.51.100.66 - -", "(198.51.100.66)", "[evil.example", "GET /x HTTP/1.1", "GET", "-"),
    *("Mozilla/5.0", r"\x22 \x22evil.example", r"\" 198.51.100.66 \"", "2020-01-01T00:00:00Z", "a b c d"),
    *("[error]", "http://evil.example/", "\\\\"),
]


@pytest.mark.parametrize("start", ["", "{host} "])
@pytest.mark.parametrize("peer", ["203.0.113.9", "10.0.0.2"])
@pytest.mark.parametrize("extra", ["", ' "-"', ' "-" 0.031', " 0.031"])
@pytest.mark.parametrize("before", ["", "0.031 "])
def test_what_a_client_writes_never_changes_the_client_the_host_or_the_outcome(start, peer, extra, before):
    layout = start + peer + " - {user} {time} " + before + '{request} {outcome} "{referer}" "{agent}"' + extra
    rng = random.Random(layout)
    lines = [
        line(layout, **{name: rng.choice(FORGERIES) for name in ("user", "referer", "agent")})
        for _ in range(400)
    ]
    fields = ["host", "client_ip", "method", "path", "status", "bytes"]
    (honest,) = read(line(layout, user="-", referer="-", agent=AGENT), fields)
    assert honest["client_ip"] == peer
    assert [text for text, found in zip(lines, read(lines, fields), strict=True) if found != honest] == []


@pytest.mark.parametrize("forged", FORGERIES)
def test_a_forged_x_forwarded_for_is_no_host_and_is_believed_only_from_a_proxy(forged):
    direct = line('{head} {tail} "{forged}"', forged=forged)
    proxied = line('10.0.0.2 - - {time} {tail} "{forged}, {client}"', forged=forged)
    assert read([direct, proxied], FIELDS) == [NO_HOST] * 2


@pytest.mark.parametrize(
    "sent", ["evil.example", "198.51.100.66", "/etc/passwd", "GET", "404", "", PARTS["time"]]
)
def test_garbage_in_place_of_a_request_line_is_no_host_or_client(sent):
    (request,) = read(line('10.0.0.2 - - {time} "{sent}" 400 0 "-" "-"', sent=sent))
    assert (request["host"], request["client_ip"], request["status"]) == ("unknown", "10.0.0.2", "400")


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("{head} 404 {request} 200 {referer} {agent}", "two of its numbers could be the status"),
        ('{head} "GET /b HTTP/1.1" {tail}', "two of its parts could be the request line"),
        ("{host} - {client} {time} {tail}", "a name or an address could be the client"),
        ("{head} {request} {referer} {agent}", "a request without a status"),
        ("{client} - - {tail}", "a request without a time"),
        ("2026-03-04 10:15:00 10.0.0.7 GET /a - 443 - {client} curl/8.5.0 - 200", "without its #Fields line"),
        ("{client} [03/04/2026 10:15:00] {tail}", "day and month are ambiguous"),
        (
            "2026/03/04 10:15:00 [error] 31#31: 404 bytes, client: {client}, request: {request}",
            "no known format",
        ),
        ("{time} could not write the {request} 500 for {client}", "no known format"),
    ],
)
def test_a_line_that_could_be_misread_is_rejected_with_the_cause(layout, cause):
    assert cause in read_batch(line(layout)).rejects["reason"].item()


@pytest.mark.parametrize(
    ("layout", "doubt"),
    [
        ('{head} {tail} "{host}"', "looks like a host"),
        ("{client} - {host} {time} {tail}", "looks like a host"),
        ("{head} {request} 5120 200 {referer} {agent}", "a size could pass for it"),
        ("{head} {request} 200 31000 5120 {referer} {agent}", "which number is the size"),
        ('10.0.0.2 - - {time} {tail} 0.031 "{client}" "198.51.100.1"', "none was believed"),
        ("198.51.100.1 {head} {tail}", "two public addresses"),
        ("{head} {request} {outcome} {referer} " + AGENT, "not in quotes"),
    ],
)
def test_a_doubt_is_told_unless_few_lines_raise_it(layout, doubt):
    for usual, count in [(0, 1), (20, 0)]:
        cautions = Cautions(Settings())
        cautions.note(read_batch([line(layout), *[line("{head} {tail}")] * usual]))
        assert [doubt in one and "--format" in one for one in cautions.messages()] == [True] * count


def shuffled(rng):
    """The combined format with its fields moved, quoted and added to, and the values that it holds."""
    expected = dict(NO_HOST)
    parts = [PARTS[name] for name in ("client", "time", "request")] + ["200", "5120"]
    parts += [PARTS["referer"], PARTS["agent"]]
    if rng.random() < 0.5:
        parts[1] = rng.choice(["2026-03-04T10:15:00+00:00", "1772619300.123", "04/Mar/2026:10:15:00 +0000"])
    for _ in range(rng.choice([0, 0, 1, 2, 9])):
        parts.insert(rng.randrange(len(parts)), parts.pop(rng.randrange(len(parts))))
    added = rng.sample(
        ["0.031", "31000", "-", "TLSv1.3", "HIT", "10.0.0.7:8080", "rt=0.031", "443"], rng.randrange(4)
    )
    if rng.random() < 0.5:
        added.append("shop.example")
        expected["host"] = "shop.example"
    if rng.random() < 0.3:
        added.append("198.51.100.1, 203.0.113.9")
        parts[parts.index("203.0.113.9")] = "10.0.0.2"
    for part in added:
        # A line that starts with an address and a port is the stock format of a host that has no name.
        parts.insert(rng.randrange(part == "10.0.0.7:8080", len(parts) + 1), part)
    if {"31000", "443"} & {*added} and parts[parts.index("5120") - 1] != "200":
        del expected["bytes"]  # Nothing but its place after the status tells the size from a duration.
    wraps = ["{}"] * 7 + ['"{}"', '"{}"', "[{}]"]
    parts = [part if part[0] in '"[' or "=" in part else rng.choice(wraps).format(part) for part in parts]
    if '"-"' in parts:  # That is how a request without a referer looks.
        del expected["referer"]
    return rng.choice([" ", " ", "  ", "\t"]).join(parts), expected


@pytest.mark.parametrize("seed", range(int(os.environ.get("HELIOS_TEST_SEEDS", 2))))
def test_any_layout_gives_the_right_values_or_says_why_not(seed):
    rng, reader, right = random.Random(seed), Reader(Settings(), FIELDS), 0
    cases = [shuffled(rng) for _ in range(500)]
    batch = reader.read(split_lines(to_bytes([text for text, _ in cases])))
    found = {row.pop("#line"): row for row in batch.requests.iter_rows(named=True)}
    reasons = dict(batch.rejects.select("#line", "reason").iter_rows())
    for number, (text, expected) in enumerate(cases):
        if number in reasons:
            assert "--format" in reasons[number], text
        elif (
            all(found[number][name] == expected[name] for name in FIELDS if name in expected)
            and found[number]["#time"] == 1772619300
        ):
            right += 1
        else:
            assert doubts(reader.read(split_lines(to_bytes(text)))), (text, found[number])
    assert right > len(cases) / 2
