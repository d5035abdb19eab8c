"""Incidents from files: `scan --incidents` and `ScanResult.incidents`."""

import json
from random import Random

import pytest

from helios_stream import Settings, SettingsError, scan
from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.kinds.probing import Probing
from helios_stream.scanning.sorted_signals import SortedSignals
from tests.support.incidents import ATTACKER, SCHEMA, probes, request, table_of, tries
from tests.support.processes import helios
from tests.support.reading import to_bytes

LINES = [*probes(), *tries(20, 30, client="203.0.113.10"), request(60, "/.env", 200, 700)]


@pytest.fixture
def log(tmp_path):
    def write(lines, name="log"):
        (tmp_path / name).write_bytes(to_bytes(lines))
        return tmp_path / name

    return write


def test_the_command_and_python_give_the_same_with_the_worst_first(log):
    done = helios("scan", log(LINES), "--incidents", "--json")
    incidents = [json.loads(line) for line in done.stdout.splitlines()]
    assert [one["kind"] for one in incidents] == ["exposure", "guessing", "probing"]
    assert incidents == scan(log(LINES)).incidents
    assert all(map(SCHEMA.is_valid, incidents))
    assert (
        done.stderr
        == "Lines: 43 read, 43 counted, 0 filtered, 0 rejected. Incidents: 1 high, 1 medium, 1 low.\n"
    )


def test_the_table_keeps_log_text_as_text(log, tmp_path):
    hostile = [one | {"host": "\x1bca.example", "path": f"/\x1b[31m\n[red]{one['path']}"} for one in probes()]
    shown = helios("scan", log(LINES + hostile), "--incidents", "--report", tmp_path / "r.html").stdout
    assert shown.splitlines()[1].split()[:3] == ["high", "exposure", "a.example"]
    assert shown.splitlines()[2] == f"  {ATTACKER} downloaded /.env."
    assert "\\x1bca.example" in shown and "\x1b" not in shown
    assert "a.example" in (tmp_path / "r.html").read_text()
    assert helios("scan", log(LINES[:1]), "--incidents").stdout == "No incidents.\n"
    assert "not both" in helios("scan", log(LINES), "--incidents", "--alerts", expect=2).stderr


def test_neither_order_nor_other_sites_change_a_sites_incidents(log):
    others = [one | {"host": "b.example", "timestamp": one["timestamp"] + 10**8} for one in LINES]
    mixed = Random(0).sample(LINES + others, 2 * len(LINES))
    together = scan([log(mixed[:40], "one"), log(mixed[40:], "two")]).incidents
    assert [one for one in together if one["entity"] == "a.example"] == scan(log(LINES)).incidents


def test_signals_that_do_not_fit_in_memory_come_back_in_order():
    rng = Random(0)
    lines = [
        request(rng.randrange(300), f"/{rng.randrange(9)}", host=f"{rng.randrange(3)}.example")
        for _ in range(3000)
    ]

    def flat(tables):
        return [(entity, one) for table in tables for entity, own in signals.in_order(table) for one in own]

    sorter = SortedSignals(run_rows=256)
    for start in range(0, len(lines), 300):
        sorter.add(table_of(lines[start : start + 300]))
    tables = list(sorter.take())
    assert max(map(len, tables)) < 300
    assert flat(tables) == flat([table_of(lines)])


@pytest.mark.parametrize(
    ("lacking", "kinds"),
    [
        (["status"], ["guessing", "probing"]),
        (["client_ip"], ["exposure", "guessing", "probing"]),
        (["bytes"], ["exposure", "guessing", "probing"]),
        (["status", "client_ip", "bytes"], ["guessing", "probing"]),
    ],
)
def test_a_log_that_lacks_fields_gives_what_it_can_and_one_warning(log, lacking, kinds):
    lines = [*probes(name="wp-"), *tries(20, 30, path="/login", user_agent="hydra"), LINES[-1]]
    lines = [{name: value for name, value in one.items() if name not in lacking} for one in lines]
    done = helios("scan", log(lines), "--incidents", "--json")
    incidents = [json.loads(line) for line in done.stdout.splitlines()]
    assert sorted(one["kind"] for one in incidents) == kinds
    assert all(map(SCHEMA.is_valid, incidents))
    (warning,) = [line for line in done.stderr.splitlines() if line.startswith("Warning")]
    assert all(f"Without {name}, " in warning for name in lacking)


def test_an_error_in_judging_costs_only_its_requests_and_is_warned_of(log, monkeypatch):
    expected, see = scan(log(LINES)).incidents, Probing.see
    monkeypatch.setattr(
        Probing, "see", lambda self, one, *more: 1 / (one.path != "/bug") and see(self, one, *more)
    )
    bugs = [request(second, "/bug", host=host) for second in (5, 70) for host in ("a.example", "b.example")]
    result = scan(log(LINES + bugs))
    assert result.incidents == expected != []
    (warning,) = (one for one in result.warnings if "Could not judge" in one)
    assert "a.example and 1 more, so incidents may be missing" in warning
    assert "ZeroDivisionError in test_incidents.py:" in warning


def test_a_log_of_edges_is_warned_of(log):
    warnings = scan(log(probes(client="172.70.1.1"))).warnings
    assert [one for one in warnings if "CDN" in one and "--trusted-proxies" in one]


def test_a_verdict_from_the_command_hides_an_incident_but_not_in_silence(log, tmp_path):
    add = ["verdict", "add", "benign", "--for", "a.example", "--reason", "Our scanner", "--pattern"]
    helios(*add, "client_network=203.0.113.8/31", cwd=tmp_path)
    done = helios("scan", log(LINES), "--incidents", "--json", cwd=tmp_path)
    assert [json.loads(line)["kind"] for line in done.stdout.splitlines()] == ["exposure", "guessing"]
    assert "hides" not in done.stderr
    helios(*add, "path=/.*", cwd=tmp_path)
    done = helios("scan", log(LINES), "--incidents", "--json", cwd=tmp_path)
    assert [json.loads(line)["kind"] for line in done.stdout.splitlines()] == ["guessing"]
    assert "A benign verdict hides a high incident on a.example" in done.stderr
    assert "needs an address" in helios(*add, "client_ip=ours", cwd=tmp_path, expect=2).stderr
    assert "without a query" in helios(*add, "path=login", cwd=tmp_path, expect=2).stderr
    mixed = helios(*add, "path=/a", "--pattern", "country=US", cwd=tmp_path, expect=2)
    assert "For incidents, use only" in mixed.stderr


def test_own_logins_and_secrets(log):
    lines = [request(0, "/gone"), request(1, "/hr/pay.csv", 200, 700), *tries(9, 12, 200, "/door")]
    assert scan(log(lines)).incidents == []
    incidents = scan(log(lines), Settings(logins="/door", secrets=["/hr/*"])).incidents
    assert [one["kind"] for one in incidents] == ["exposure", "guessing"]
    for wrong in ("door", "*", "/door?x=1"):
        with pytest.raises(SettingsError, match=r"--logins .* write a path without a query"):
            Settings(logins=wrong)


def test_from_python_incidents_can_be_turned_off():
    with_them, without = (scan(probes(), Settings(incidents=one)) for one in (True, False))
    assert (len(with_them.incidents), without.incidents, without.records) == (1, [], with_them.records)
