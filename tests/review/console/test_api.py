"""The JSON API, and the commands with --brokers, on a real worker's topics."""

import pytest

from tests.review import traffic
from tests.review.console.serving import ask, console
from tests.review.traffic import ATTACK, FIRST_ATTACKED, SHOP, at

WINDOW = at(FIRST_ATTACKED)
VERDICT = {"kind": "threat", "entity": None, "pattern": {"method": "TRACE"}, "author": "a", "reason": "r"}


@pytest.fixture
def alert(fleet):
    (found,) = ask(fleet.url, "/api/v1/alerts", q=SHOP, window=WINDOW).json["alerts"]
    return found


def test_windows_and_records_are_those_on_the_topics(fleet):
    windows = ask(fleet.url, "/api/v1/windows").json
    assert [one["window_start"] for one in windows["windows"]] == [at(n) for n in range(windows["total"])][
        ::-1
    ]
    published = [one for one in fleet.read() if one["window_start"] == WINDOW]
    records = ask(fleet.url, "/api/v1/records", window="2026-03-04T11:59:59+01:00").json["records"]
    assert sorted(records, key=lambda one: one["entity"]) == published
    assert [bool(one["alerts"]) for one in records] == [True] * 2 + [False] * 4
    assert ask(fleet.url, "/api/v1/records", window=WINDOW, offset=1, limit=2).json["records"] == records[1:3]
    summary = ask(fleet.url, f"/api/v1/windows/{WINDOW}").json
    assert summary | {"part": 0, "parts": 1} == fleet.read("windows")[FIRST_ATTACKED]


def test_an_alerts_short_link_leads_to_its_page(fleet, alert):
    answer = ask(fleet.url, f"/alerts/{alert['id']}", window=WINDOW)
    assert alert["id"] in ask(fleet.url, answer.headers["Location"]).text


def test_the_api_the_topic_and_the_file_give_the_same_evidence_and_rule(fleet, alert, log, command):
    evidence = ask(fleet.url, "/api/v1/evidence", alert=alert["id"], window=WINDOW).json
    assert (evidence["requests"], evidence["partial"]) == (alert["observed"], False)
    named = ["--alert", alert["id"], "--at", WINDOW, "--json"]
    assert command("inspect", *fleet.where, *named).objects == [evidence]
    (from_file,) = command("inspect", log, *named).objects
    assert from_file | {"samples": []} == evidence | {"samples": []}
    offset = int(evidence["samples"][0]["source"].removeprefix("partition 0, offset "))
    assert log.read_text().split("\n")[offset] == evidence["samples"][0]["line"]

    rule = ask(fleet.url, "/api/v1/rules/cloudflare", alert=alert["id"], window=WINDOW).json
    assert (rule["block"], rule["backtest"]["anomaly_matched"]) == (False, 400)
    for source in (fleet.where, [log]):
        assert command("rule", *source, *named, "--target", "cloudflare").objects == [rule]


def test_the_api_and_the_command_share_verdicts(fleet, alert, command):
    made = ask(fleet.url, "/api/v1/verdicts", "POST", body=VERDICT | {"expires": "7d"})
    assert made.status == 201
    assert made.json["expires"] > made.json["created"]
    assert command("verdict", "list", *fleet.where, "--json").objects == [made.json]
    command("verdict", "undo", made.json["id"], *fleet.where)

    add = ["verdict", "add", "benign", *fleet.where, "--reason", "ours", "--json"]
    (added,) = command(*add, "--alert", alert["id"]).objects
    assert (added["entity"], added["pattern"]) == (SHOP, ATTACK)
    assert ask(fleet.url, "/api/v1/verdicts").json == {"verdicts": [added]}
    assert ask(fleet.url, f"/api/v1/verdicts/{added['id']}", "DELETE").json == added
    assert command("verdict", "list", *fleet.where, "--json").objects == []
    assert "not a category" in command(*add, "--all-entities", "--pattern", "os=Linux", expect=2).err


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ([], "one JSON object"),
        (VERDICT | {"kind": "fine"}, "kind is wrong"),
        (VERDICT | {"reason": "  "}, "reason is wrong"),
        (VERDICT | {"pattern": {}}, "pattern is wrong"),
        (VERDICT | {"pattern": {"metod": "GET"}}, "Did you mean method?"),
        (VERDICT | {"expires": "2001-01-01"}, "has passed"),
        (VERDICT | {"expires": "999999999w"}, "duration such as 7d"),
        (VERDICT | {"entiti": SHOP}, "Did you mean entity?"),
        ({name: value for name, value in VERDICT.items() if name != "entity"}, "null for all"),
    ],
)
def test_a_wrong_verdict_is_explained(fleet, body, says):
    answer = ask(fleet.url, "/api/v1/verdicts", "POST", body=body)
    assert answer.status == 400
    assert says in answer.json["error"]


@pytest.mark.parametrize(
    ("path", "status", "says"),
    [
        ("/api/v1/records?window=noon", 400, "is not a time"),
        ("/api/v1/records?window=0001-01-01T00:00%2B10:00", 400, "is not a time"),
        ("/api/v1/records?limit=-1", 400, "whole number"),
        ("/api/v1/windows/2020-01-01", 404, "No window holds"),
        ("/api/v1/evidence", 400, "Name a finding"),
        ("/api/v1/evidence?alert=0123", 404, "no alert"),
        (f"/api/v1/evidence?entity=%ff&window={WINDOW}&pattern=method=GET", 404, "has no record"),
        (f"/api/v1/evidence?entity={SHOP}&window={WINDOW}&pattern=GET", 400, "CATEGORY=LABEL"),
        ("/api/v1/rules/iptables", 400, "Choose one of"),
        ("/api/v1/rules/nginx?block=yes", 400, "true or false"),
        (f"/api/v1/rules/nginx?entity={SHOP}&window={WINDOW}&pattern=method=TRACE", 422, "No request of"),
        ("/api/v2/windows", 404, "Check the path"),
    ],
)
def test_a_wrong_request_is_explained(fleet, path, status, says):
    answer = ask(fleet.url, path)
    assert answer.status == status
    assert says in answer.json["error"]


def test_a_log_with_a_header_other_fields_and_a_short_retention(new_pipeline, command):
    pipeline = new_pipeline(
        partitions=2, flags=["--entity", "shop", "--categories", "method", "--window", "2h"]
    )
    for partition in (0, 1):
        rows = [f"{at(window)},a,POST,/p{partition}" for window in (0, 2) for _ in range(10)]
        pipeline.produce(["timestamp,shop,method,path", *rows], partition)
    pipeline.drain()
    inspect = ["inspect", *pipeline.where, "--for", "a", "--pattern", "method=POST", "--at", at(3), "--json"]
    (whole,) = command(*inspect).objects
    assert (whole["requests"], whole["partial"], whole["top"]["path"]["distinct"]) == (20, False, 2)

    pipeline.cluster.delete_records(pipeline.topic, 1, before=17)
    (rest,) = command(*inspect).objects
    assert (rest["requests"], rest["partial"]) == (14, True)
    assert "retention" in rest["gaps"][0]
    assert "14 of the entity's 20 requests" in rest["gaps"][1]


def test_before_the_first_window_and_without_topics(new_pipeline, command):
    pipeline = new_pipeline()
    assert "Check --app-id" in command("inspect", *pipeline.where, *traffic.naming(), expect=1).err
    with console(pipeline) as url:
        assert ask(url, "/").status == 503
        for suffix in ("windows", "recommendations", "verdicts"):
            pipeline.cluster.new_topic(name=f"{pipeline.app_id}-{suffix}")
        assert "No window has closed yet" in ask(url, "/").text
        assert ask(url, "/api/v1/windows").json == {"windows": [], "total": 0, "loading": False}
