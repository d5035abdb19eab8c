import pytest

from helios_stream import SettingsError
from helios_stream.analysis.records import iso
from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.state.incident_message import Context, IncidentMessage
from helios_stream.review.blocklist import Choice, attackers, write
from tests.support.traffic import HOUR, T0

ATTACKER = "203.0.113.9"


def incident(*addresses, kind="probing", severity="low", entity="a.example", proxies=(), **client):
    usual = {"shared": False, "last_seen": iso(T0), "user_agent": "curl/8.5.0"}
    fields = {"id": kind, "entity": entity, "kind": kind, "severity": severity}
    fields["clients"] = [usual | {"address": address} | client for address in addresses]
    fields["paths"] = [{"method": "GET", "path": "/a.php"}, {"method": None, "path": "/b.php"}]
    return IncidentMessage(kind, fields, Context(entity=entity, kind=kind, trusted_proxies=proxies))


def benign(entity=None, expires=None, **pattern):
    return Verdict(
        kind="benign", entity=entity, pattern=pattern, author="a", reason="r", created=0, expires=expires
    )


def listed(incidents, verdicts=(), proxies=(), now=T0, form="plain", **choice):
    return write(attackers(incidents, verdicts, proxies, Choice(**choice), now), form, now).splitlines()


@pytest.mark.parametrize(
    "address",
    [
        *("172.70.4.9", "::ffff:172.70.4.9", "2606:4700::1", "151.101.1.1"),  # Edges.
        *("10.1.2.3", "::ffff:10.1.2.3", "192.0.2.1"),  # Proxies.
        *("0.0.0.0", "::", "224.0.0.1", "203.0.113.0/24", "all", "", "fe80::1%x; allow all", "1.2.3.4\n"),
    ],
)
def test_it_holds_no_edge_no_proxy_and_nothing_but_addresses(address):
    assert listed([incident(address, ATTACKER, proxies=("10.0.0.0/8",))], proxies=["192.0.2.0/24"]) == [
        ATTACKER
    ]


def test_a_crowd_is_left_out_but_playing_one_elsewhere_excuses_nothing():
    assert listed([incident(ATTACKER), incident(ATTACKER, kind="injection", shared=True)]) == []
    assert listed([incident(ATTACKER), incident(ATTACKER, entity="forged.example", shared=True)]) == [
        ATTACKER
    ]


@pytest.mark.parametrize(
    ("verdict", "entity", "is_listed"),
    [
        (benign(client_ip=ATTACKER), None, False),
        (benign(client_network="203.0.113.0/24"), None, False),
        (benign("b.example", client_ip=ATTACKER), None, False),
        (benign("b.example", client_ip=ATTACKER), "a.example", True),
        (benign(client_ip=ATTACKER, expires=T0 - 1), None, True),
        (benign(user_agent="curl/*"), None, False),
        (benign(path="*.php"), None, False),
        (benign(path="/a.php"), None, True),
        (benign(country="DE"), None, True),
    ],
)
def test_verdicts(verdict, entity, is_listed):
    assert listed([incident(ATTACKER)], [verdict], entity=entity) == [ATTACKER] * is_listed


def test_an_address_expires_with_its_own_last_request():
    found = [incident(ATTACKER), incident(ATTACKER, kind="flood"), incident("198.51.100.1", kind="flood")]
    assert [len(listed(found, now=T0 + hours * HOUR)) for hours in (0, 1, 6)] == [2, 1, 0]


def test_crawlers_are_listed_only_when_asked_for():
    found = [incident(ATTACKER, kind="crawl"), incident("198.51.100.1", kind="guessing", severity="medium")]
    assert listed(found) == listed(found, severity="medium") == ["198.51.100.1"]
    assert (listed(found, kinds=["crawl"]), listed(found, severity="high")) == ([ATTACKER], [])


def test_the_formats():
    found = [incident("2001:DB8::0:1", ATTACKER)]
    assert listed(found, form="cidr") == [f"{ATTACKER}/32", "2001:db8::1/128"]
    assert listed(found, form="nginx")[0] == f"deny {ATTACKER};  # until 2026-03-04T06:00:00Z"
    assert [
        line for line in listed(found, form="ipset", now=T0 + HOUR) if line.startswith(("add", "swap"))
    ] == [
        f"add helios4-new {ATTACKER} timeout 18000",
        "swap helios4-new helios4",
        "add helios6-new 2001:db8::1 timeout 18000",
        "swap helios6-new helios6",
    ]
    with pytest.raises(SettingsError, match=r"There is no kind 'probe'\. Choose from probing"):
        Choice(kinds=["probe"])
