"""An incident's life, what is withdrawn, verdicts, and the limits of the state."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from helios_stream import HeliosError
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.analysis.records import iso
from helios_stream.analysis.verdicts import Verdict
from tests.support.incidents import (
    ATTACKER,
    VISITS,
    incidents_of,
    kinds_of,
    outcome,
    probes,
    request,
    signals_of,
    tries,
)
from tests.support.traffic import HOUR, T0

DAY = 24 * HOUR


def test_an_incident_as_it_is_published():
    lines = [request(0, "/gone"), request(1, "//.git/config?token=SECRET", 200, 264)]
    (incident,) = incidents_of(lines)
    times = {"first_seen": iso(T0 + 1), "last_seen": iso(T0 + 1)}
    served = [{"method": "GET", "path": "/.git/config", "status": 200, "requests": 1}]
    assert incident == {
        "schema": 1,
        "id": incident["id"],
        "entity": "a.example",
        "kind": "exposure",
        "severity": "high",
        "status": "open",
        **times,
        "requests": 1,
        "summary": "203.0.113.9 downloaded /.git/config.",
        "reasons": [
            "This site answers 404 for files that it does not have.",
            "By its name, /.git/ holds the site's source code and its history.",
        ],
        "related": [],
        "known_threat": False,
        "client_count": 1,
        "clients": [
            {"address": ATTACKER, "requests": 1, **times, "shared": False, "user_agent": "curl/8.5.0"}
        ],
        "paths": served,
        "succeeded": served,
        "signs": ["served"],
    }


def test_the_id_stays_as_it_grows_and_rises_and_a_later_attack_is_new():
    watch = Watch("a.example")
    watch.see(signals_of(tries(0, 12, 404)))
    (low,) = watch.open_incidents()
    watch.see(signals_of(tries(2 * DAY, 12, client="203.0.113.10")))
    (medium,) = watch.open_incidents()
    assert (low["severity"], medium["severity"], medium["id"]) == ("low", "medium", low["id"])
    assert (medium["requests"], medium["client_count"]) == (24, 2)

    watch.advance(T0 + 5 * DAY)
    assert watch.take_ended() == []
    watch.advance(T0 + 5 * DAY + 60)
    assert watch.take_ended() == [medium | {"status": "ended"}]
    watch.see(signals_of(tries(6 * DAY, 12)))
    assert [one["id"] != low["id"] for one in watch.open_incidents()] == [True]


def test_unlike_attacks_at_the_same_time_stay_apart():
    lines = probes() + probes(name="other", client="203.0.113.10", user_agent="other")
    lines += tries(20, 12, client="203.0.113.11") + tries(20, 12, path="/admin/login", client="203.0.113.12")
    assert kinds_of(lines) == ["low probing", "low probing", "medium guessing", "medium guessing"]


def test_addresses_of_one_ipv6_network_are_one_client():
    lines = [request(n, f"/probe{n}.php", client=f"2001:db8:0:7::{n + 1:x}") for n in range(12)]
    assert [one["client_count"] for one in incidents_of(lines)] == [12]
    assert kinds_of([one | {"client_ip": f"2001:db8:0:{n:x}::1"} for n, one in enumerate(lines)]) == []


def test_clients_behind_a_translator_stay_apart():
    assert (
        kinds_of([request(n, f"/probe{n}.php", client=f"64:ff9b::c633:64{n:02x}") for n in range(12)]) == []
    )


def test_a_scanner_that_changes_its_name_is_no_crowd():
    disguise = [request(n, f"/page{n}", 200, 5000 * (n + 1), user_agent=f"agent {n // 2}") for n in range(12)]
    lines = [one | {"user_agent": f"name {n}"} for n, one in enumerate(probes(20, 40))]
    assert kinds_of(disguise + lines) == ["low probing"]


def test_a_flood_ends_though_its_clients_stay_and_takes_in_a_second_pulse():
    def pulse(start):
        return [request(start + n // 10, "/", 200, client=f"198.18.0.{n % 60}") for n in range(600)]

    stragglers = [request(HOUR + 300 * n, "/", 200, client="198.18.0.1") for n in range(5, 40)]
    (incident,) = incidents_of(VISITS + pulse(HOUR) + pulse(HOUR + 600) + stragglers)
    assert (incident["requests"], incident["status"]) == (1200, "ended")
    assert incident["last_seen"] == iso(T0 + HOUR + 659)


def test_a_flood_needs_a_past_and_must_beat_it():
    def rush(start, clients):
        return [
            request(start + n % 60, "/", 200, client=f"198.18.0.{n % clients}") for n in range(12 * clients)
        ]

    assert kinds_of(rush(0, 50) + rush(HOUR, 100)) == []
    assert kinds_of(rush(0, 50) + rush(HOUR, 200)) == ["medium flood"]


def test_an_apps_posts_need_far_more_to_be_a_flood_and_a_monitor_is_no_part_of_one():
    def calls(**fields):
        return [
            request(
                HOUR + n // 10,
                f"/{n % 7}" if not fields else "/graphql",
                200,
                client=f"198.18.0.{n % 100}",
                **fields,
            )
            for n in range(2400)
        ]

    assert kinds_of(VISITS + calls(method="POST", user_agent="okhttp/4.12.0")) == []
    assert kinds_of(VISITS + calls(method="POST", user_agent="Mozilla/5.0")) == ["medium flood"]
    monitor = [request(second, "/1", 200, client="198.51.100.200") for second in range(0, 2 * HOUR, 10)]
    assert [one["client_count"] for one in incidents_of(VISITS + calls() + monitor)] == [100]
    gently = [request(n, "/1", 200, client=f"198.18.0.{n}") for n in range(100)]
    assert [one["client_count"] for one in incidents_of(VISITS + gently + calls())] == [100]


def verdict(kind, entity="a.example", expires=None, **pattern):
    given = {"author": "me", "reason": "ours", "created": iso(T0), "expires": expires}
    return Verdict(kind=kind, entity=entity, pattern=pattern, **given)


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [
        ([verdict("benign", client_ip=ATTACKER)], []),
        ([verdict("benign", None, client_network="203.0.0.0/16")], []),
        ([verdict("benign", path="/probe*.php", method="GET")], []),
        ([verdict("benign", user_agent="curl/*")], []),
        ([verdict("benign", user_agent="curl")], [False]),
        ([verdict("benign", client_ip=ATTACKER, path="/other*")], [False]),
        ([verdict("benign", method="GET")], [False]),
        ([verdict("benign", browser="curl")], [False]),
        ([verdict("benign", client_ip="unknown")], [False]),
        ([verdict("benign", "b.example", client_ip=ATTACKER)], [False]),
        ([verdict("benign", expires=iso(T0), client_ip=ATTACKER)], [False]),
        ([verdict("threat", "b.example", client_network="203.0.113.0/24")], [True]),
        ([verdict("threat", None, path="/probe*"), verdict("benign", None, client_ip=ATTACKER)], [True]),
        ([verdict("threat", None, path="/probe*"), verdict("benign", client_ip=ATTACKER)], []),
    ],
)
def test_verdicts(verdicts, expected):
    assert [one["known_threat"] for one in incidents_of(probes(), verdicts)] == expected


def test_state_that_is_damaged_or_newer_is_refused():
    saved = json.loads(Watch("a.example").save())
    assert saved["version"] == 2
    with pytest.raises(HeliosError, match="version 3"):
        Watch.load(json.dumps(saved | {"version": 3}).encode())
    for damaged in (b"", b"[]", json.dumps(saved | {"site": 7}).encode()):
        with pytest.raises(HeliosError, match="damaged"):
            Watch.load(damaged)


def test_noise_neither_grows_the_state_nor_pushes_out_a_high_incident():
    """Each request has a new client and a new path, in every way that some table remembers."""
    shapes = signals_of(
        [
            request(0, "/a/x.php"),
            request(5, "/a/x", 200),
            request(10, "/a/login", 401, method="POST"),
            request(15, "/a/x?q=<script>a()", 200),
        ]
    )
    watch, sizes = Watch("a.example"), []
    watch.see(signals_of([request(0, "/.env", 200, 700)]))
    for start in range(0, 120_000, 10_000):
        for n in range(start, start + 10_000):
            time_s, address = T0 + HOUR + n // 100, f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}"
            new = {"first_s": time_s, "last_s": time_s, "address": address, "path": f"/{n:06}/{n:06}.php"}
            watch.see([replace(shapes[n % 4], size=100 + n % 9973, **new)])
        sizes.append(len(watch.save()))
    assert max(sizes[8:]) < 1.25 * max(sizes[:8]) < 25_000_000
    assert [one["summary"] for one in outcome(watch) if one["severity"] == "high"] == [
        f"{ATTACKER} downloaded /.env."
    ]


def test_a_huge_incident_lists_its_busiest_clients_and_fits_a_message():
    (shape,) = signals_of(tries(0, 1, user_agent="\u0001" * 999))
    watch = Watch("a.example")
    watch.see([replace(shape, requests=50)])
    watch.see(replace(shape, address=f"2001:db8:{n:x}:1:2:3:4:5") for n in range(4500))
    (incident,) = outcome(watch)
    assert (incident["client_count"], len(incident["clients"])) == (4501, 2000)
    assert incident["clients"][0]["address"] == ATTACKER
    assert len(json.dumps(incident)) < 900_000


_SHAPES = signals_of(
    [
        request(5 * n, path, status, size, method=method, referer=referer)
        for n, (path, status, size, method, referer) in enumerate(
            (path, status, size, method, referer)
            for path in (
                "/",
                "/login",
                "/wp-login.php",
                "/account",
                "/.env",
                "/x.php?a=1+or+1=1",
                "/s.php",
                "/a.css",
            )
            for status in (200, 302, 401, 404, None)
            for size in (0, 700)
            for method in ("GET", "POST")
            for referer in (None, "https://a.example/x")
        )
    ]
)
_runs = st.tuples(
    st.sampled_from(_SHAPES),
    st.sampled_from([0, 1, 70, HOUR, 2 * DAY, 8 * DAY]),
    st.sampled_from([1, 1, 25]),
    st.sampled_from([1, 1, 4, 30]),
    st.integers(0, 2),
)


@settings(max_examples=300)
@given(st.lists(_runs, max_size=25))
def test_any_traffic_gives_sound_incidents(runs):
    watch, time_s, sent = Watch("a.example"), T0, 0
    for shape, pause_s, clients, requests, first in runs:
        time_s, sent = time_s + pause_s, sent + clients * requests
        changes = {"first_s": time_s, "last_s": time_s, "requests": requests}
        watch.see(replace(shape, address=f"198.18.0.{first + n}", **changes) for n in range(clients))
    incidents = outcome(watch)
    assert len({one["id"] for one in incidents}) == len(incidents)
    for incident in incidents:
        assert incident["requests"] == sum(one["requests"] for one in incident["clients"]) <= sent
        assert incident["requests"] == sum(one["requests"] for one in incident["paths"])
