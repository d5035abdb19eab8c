"""`inspect`, `rule`, `verdict` and `demo`, on files."""

import json
import re
import subprocess
import sys
import threading
from contextlib import chdir
from functools import partial
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from helios_stream import scan
from helios_stream.cli.commands import demo as demo_command
from helios_stream.logs.files import LogFiles
from helios_stream.review.evidence import collector, top_values
from helios_stream.scanning import file_scan
from tests.review import traffic
from tests.review.console.serving import ask
from tests.review.traffic import ATTACK, FIRST_ATTACKED, HOSTILE, HOSTILE_SITE, SHOP, at, naming
from tests.rules.findings import Request
from tests.rules.targets import modsecurity_engine
from tests.support.processes import HELIOS, WorkerProcess, helios

ADD = ["verdict", "add", "benign", "--reason", "ours"]


@pytest.fixture(scope="module")
def alerts(log):
    """Each attacked entity's alert id."""
    return {record["entity"]: alert["id"] for record in scan(log).records for alert in record["alerts"]}


def test_inspect_counts_the_requests_and_points_at_their_lines(log, command):
    (evidence,) = command("inspect", log, *naming(), "--json").objects
    assert (evidence["requests"], evidence["partial"]) == (400, False)
    assert evidence["entity_requests"] == sum(one["host"] == SHOP for one in traffic.events([FIRST_ATTACKED]))
    tops = {
        field: {one["value"]: one["requests"] for one in top["values"]}
        for field, top in evidence["top"].items()
    }
    assert tops == {
        "client_ip": traffic.ATTACKERS,
        "path": {"/login": 400},
        "user_agent": {"curl/8.5.0": 400},
        "status": {"401": 400},
    }
    lines = log.read_text().split("\n")
    assert len(evidence["samples"]) == 5
    for sample in evidence["samples"]:
        number = int(sample["source"].removeprefix(f"{log}:"))
        assert (
            json.loads(sample["line"]) == json.loads(lines[number - 1]) == traffic.attack(FIRST_ATTACKED)[0]
        )


def test_an_alert_is_found_in_stdin_at_its_latest_window(log, alerts):
    shown = helios("inspect", "-", "--alert", alerts[SHOP], stdin=log.read_text()).stdout
    assert shown.startswith(f"{at(FIRST_ATTACKED + 1)}  {SHOP}  browser=curl")
    assert "300     75%  203.0.113.9" in shown
    assert "stdin:" in shown


def test_the_rule_of_an_ongoing_alert_stops_the_attack_in_modsecurity(log, alerts, command):
    asked = ["rule", log, "--alert", alerts[SHOP], "--target", "modsecurity"]
    logging = command(*asked)
    assert "deny" not in logging.out
    assert "100% of the anomaly (400 of 400)" in logging.err
    assert "country: testing it needs a GeoIP database" in logging.err
    # The attack's first window is not taken for normal traffic.
    assert "400 more requests of known attackers" in logging.err
    assert f"On the log from {at(0)[:14]}10:00Z to {at(FIRST_ATTACKED + 1)[:14]}10:00Z" in logging.err
    normal = (FIRST_ATTACKED + 2) * len(traffic.usual_requests(0, SHOP, 82))
    assert f"0% of normal requests (0 of {normal:,})" in logging.err

    rule = SimpleNamespace(text=command(*asked, "--block").out, block=True)
    events = [*traffic.attack(0)[:1], *traffic.attack(0, "bank.example")[:1], traffic.event(0, SHOP)]
    fields = ("host", "client_ip", "method", "path", "user_agent", "country")
    requests = [Request(**{field: one[field] for field in fields}) for one in events]
    assert modsecurity_engine.matches(rule, requests) == [True, False, False]


def test_a_verdict_changes_the_next_scan_until_it_is_undone(log, alerts, command):
    def latest():
        return [one for one in command("scan", log, "--json").objects if one["entity"] == SHOP][-1]

    before = latest()
    (verdict,) = command(*ADD, log, "--alert", alerts[SHOP], "--author", "Ada", "--json").objects
    assert (verdict["entity"], verdict["pattern"]) == (SHOP, ATTACK)
    after = latest()
    assert (after["alerts"], after["held_back"]) == ([], 2)
    assert after["recommendations"][:4] == before["recommendations"][1:]
    assert f"{verdict['id']}  benign  {SHOP}  browser=curl" in command("verdict", "list").out
    command("verdict", "undo", verdict["id"])
    assert latest() == before
    assert "no verdicts" in command("verdict", "list").err


def test_the_verdicts_flag_beats_brokers_in_the_environment(command, monkeypatch, tmp_path):
    monkeypatch.setenv("HELIOS_BROKERS", "unused")
    command(*ADD, "--all-entities", "--pattern", "browser=a,b=c", "--verdicts", "own.json", "--expires", "1d")
    (stored,) = json.loads((tmp_path / "own.json").read_text())["verdicts"]
    assert (stored["entity"], stored["pattern"]) == (None, {"browser": "a,b=c"})
    assert stored["expires"] > stored["created"]


def test_hostile_labels_never_reach_a_terminal_raw(log, command):
    named = ["--encoded", "--for", quote(HOSTILE_SITE), "--pattern", f"browser={quote(HOSTILE)}"]
    source = [log, *named, "--at", at(FIRST_ATTACKED)]
    outputs = [
        command("inspect", *source),
        command("inspect", *source, "--json"),
        command("inspect", *source, "--pattern", "method=GET", expect=1),
        command("rule", *source, "--target", "nginx"),
        command("verdict", "add", "threat", *named, "--reason", HOSTILE, "--author", HOSTILE),
        command("verdict", "list"),
    ]
    for output in outputs:
        assert "onerror" in output.out + output.err
        assert not set(output.out + output.err) & set(traffic.CONTROLS)


def test_what_the_time_limit_cuts_short_is_marked(tmp_path, command, monkeypatch):
    monkeypatch.setattr(file_scan, "LogFiles", partial(LogFiles, chunk_bytes=20_000))
    path = traffic.write(tmp_path / "log", traffic.attack(FIRST_ATTACKED))
    (evidence,) = command("inspect", path, *naming(), "--time-limit", "0", "--json").objects
    assert evidence["partial"]
    assert 0 < evidence["requests"] < 400
    notes = command("rule", path, *naming(), "--time-limit", "0", "--target", "nginx").err
    assert "The backtest is partial. Reading stopped at the time limit" in notes


def test_a_flood_of_distinct_values_is_bounded_and_marked(tmp_path, command, monkeypatch):
    monkeypatch.setattr(top_values, "_MOST_VALUES", 80)
    events = traffic.attack(FIRST_ATTACKED)
    path = traffic.write(tmp_path / "log", events + [one | {"path": f"/{n}"} for n, one in enumerate(events)])
    (evidence,) = command("inspect", path, *naming(), "--json").objects
    assert (evidence["requests"], evidence["partial"], evidence["top"]["path"]["distinct"]) == (800, True, 10)
    assert evidence["top"]["path"]["values"][0] == {"value": "/login", "requests": 400}


def test_a_log_too_large_for_a_backtest_is_sampled_and_the_anomaly_is_not(tmp_path, command, monkeypatch):
    monkeypatch.setattr(collector, "_MOST_ROWS", 300)
    usual = [traffic.event(n % 5, SHOP, client_ip=f"192.0.{n // 200}.{n % 200}") for n in range(2000)]
    path = traffic.write(tmp_path / "log", usual + traffic.attack(FIRST_ATTACKED))
    (rule,) = command("rule", path, *naming(), "--target", "nginx", "--json").objects
    assert rule["backtest"]["anomaly_total"] == 400
    assert 100 < rule["backtest"]["normal_total"] <= 300
    assert "Of the normal requests, one client-hour in" in rule["notes"][0]

    flood = [one | {"path": f"/a/{n}"} for n, one in enumerate(traffic.attack(FIRST_ATTACKED)[:300] * 3)]
    (rule,) = command(
        "rule", traffic.write(path, flood + usual[:50]), *naming(), "--target", "nginx", "--json"
    ).objects
    assert rule["backtest"]["anomaly_matched"] > 0
    assert "only a part of each hour" in rule["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "code", "says"),
    [
        (["inspect", "LOG"], 2, "Name a finding"),
        (["inspect", "--alert", "x"], 2, "name its files, or give --brokers"),
        (["inspect", "LOG", "--alert", "x"], 1, "There is no alert 'x'"),
        (["inspect", "LOG", "--alert", "x", "--for", SHOP], 2, "not both"),
        (["inspect", "LOG", *naming(), "--at", "noon"], 2, "is not a time"),
        (["inspect", "LOG", *naming(), "--pattern", "method=GET"], 2, "names method twice"),
        (["inspect", "LOG", *naming(), "--pattern", "contry=SG"], 2, "Did you mean country?"),
        (["inspect", "LOG", *naming(), "--for", "\udcff"], 2, "must be UTF-8"),
        (["inspect", "LOG", *naming(), "--time-limit", "soon"], 2, "--time-limit is wrong"),
        (["inspect", "LOG", *naming(3)], 1, "Check --for, --pattern and --at"),
        (["inspect", "LOG", "--incident", "x"], 1, "There is no incident 'x'"),
        (["inspect", "LOG", "--incident", "x", "--alert", "y"], 2, "not both"),
        (["inspect", "LOG", "--incident", "x", "--at", at(0)], 2, "Leave out --pattern and --at"),
        (["inspect", "LOG", "--follow", "shop.example"], 2, "cannot be followed"),
        (["inspect", "LOG", "--follow", "/", "--alert", "x"], 2, "without any other name"),
        (["rule", "LOG", *naming(), "--target", "nginx", "--remedy", "ban"], 2, "drafted from an incident"),
        (["rule", "LOG", *naming(), "--target", "nginx", "--ban-for", "ever"], 2, "--ban-for is wrong"),
        (["rule", "LOG", *naming(), "--for", "x", "--target", "nginx"], 1, "No request of 'x' was read"),
        (["incident", "close", "x"], 2, "name its files, or give --brokers"),
        (["scan", "LOG", "--incidents", "--alerts"], 2, "not both"),
        (["rule", "LOG", *naming(3), "--target", "nginx"], 1, "nothing to build a rule from"),
        ([*ADD, "--pattern", "method=GET"], 2, "--for ENTITY or --all-entities"),
        ([*ADD, "--alert", "x"], 2, "name the files that raised it"),
        ([*ADD, *naming(), "--expires", "soon"], 2, "duration such as 7d"),
        (["verdict", "undo", "x"], 1, "There is no verdict 'x'"),
        (["verdict", "list", "--verdicts", "x", "--brokers", "y"], 2, "not both"),
        (["scan", "LOG", "--report", "missing/r.html"], 2, "a folder that exists"),
        (["scan", "LOG", "--report", "LOG"], 2, "would overwrite"),
        (["scan", "-", "--report", "LOG"], 2, "would overwrite"),
        (["demo", "--serve", "--http", "off"], 2, "--serve needs"),
    ],
)
def test_a_mistake_gets_one_line(log, command, arguments, code, says):
    error = command(*(log if word == "LOG" else word for word in arguments), expect=code).err
    assert says in error
    assert error.count("\n") == 1


def test_scan_and_run_load_no_page_code_until_it_is_used():
    script = "import sys, helios_stream.cli.commands.scan, helios_stream.stream.running; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "helios_stream.scanning" in loaded
    assert not {"jinja2", "helios_stream.rules", "helios_stream.review.archive"} & set(loaded)


def test_the_demo_writes_its_report_and_keeps_the_console_up(tmp_path):
    with chdir(tmp_path):
        demo = WorkerProcess([*HELIOS, "demo", "--serve", "--http", "127.0.0.1:0"], tmp_path / "out")
    try:
        demo.await_log("Serving on", timeout_s=200)
        url = demo.url
        assert "Wrote helios-demo.html" in demo.log
        high = ask(url, "/api/v1/incidents", severity="high").json["incidents"]
        assert sorted(one["kind"] for one in high) == ["exposure"]
        story = (
            r"1\. Recommendations.* 1 of .*2\. Alerts.*ALERT.*3\. Incidents.*1 attack seems to have worked"
        )
        assert re.search(story, demo.log, re.DOTALL)
        assert re.search(r"a burst from one tool +recommendation 1, alert, injection incident", demo.log)
        assert f'id="incident-{high[0]["id"]}"' in (tmp_path / "helios-demo.html").read_text()
        alert = ask(url, "/api/v1/alerts").json["alerts"][0]
        assert alert["id"] in (tmp_path / "helios-demo.html").read_text()
        evidence = ask(url, "/api/v1/evidence", alert=alert["id"]).json
        assert (evidence["requests"], evidence["partial"]) == (alert["observed"], False)
        verdict = {
            "kind": "threat",
            "author": "a",
            "reason": "r",
            "entity": None,
            "pattern": alert["pattern"],
        }
        assert ask(url, "/api/v1/verdicts", "POST", body=verdict).status == 201
        assert len(ask(url, "/api/v1/verdicts").json["verdicts"]) == 1
        demo.stop()
    finally:
        demo.kill()


def test_a_demo_that_is_stopped_in_its_drain_ends_as_an_interrupted_command(command, monkeypatch):
    stopped = threading.Event()
    stopped.set()
    monkeypatch.setattr(demo_command, "_EVENTS", 5_000)
    monkeypatch.setattr(demo_command, "start_logging", lambda *_: None)
    monkeypatch.setattr(demo_command, "stop_on_signals", lambda: stopped)
    assert "helios:" not in command("demo", expect=130).err
