"""Incidents in the console and the API, over real topics and in real Chromium."""

from contextlib import closing

import pytest
from playwright.sync_api import expect

from helios_stream.logs.advice import shown
from helios_stream.stream.results import topic_log
from tests.review import traffic
from tests.review.console.serving import ask, console
from tests.review.incidents.attacks import BLOG, GUESSES, LINES, SHOP
from tests.support.incidents import ATTACKER, probes, request, visit
from tests.support.processes import Pipeline, helios

DAY_S = 86_400
FLAGS = ["--incidents", "--watch-partitions", 1]


@pytest.fixture(scope="module")
def drained(cluster, tmp_path_factory):
    with closing(Pipeline(cluster, tmp_path_factory.mktemp("incidents"), 2, FLAGS)) as pipeline:
        pipeline.produce(LINES)
        pipeline.drain()
        with console(pipeline) as pipeline.url:
            yield pipeline


def test_from_the_first_screen_to_a_rule_and_a_close(drained, ids, new_page):
    page = new_page()
    page.goto(drained.url)
    expect(page.locator("h1")).to_have_text("1 attack seems to have worked")
    expect(page.locator(".incidents .name")).to_have_text([f"Exposure on {SHOP}", f"Guessing on {BLOG}"])
    expect(page.locator(".lanes > a")).to_have_count(3)
    assert page.locator(".lanes").bounding_box()["y"] < 600
    page.locator(".lane .high").click()

    expect(page.locator(".worked")).to_contain_text("/.git/HEAD")
    expect(page.locator(".samples")).to_contain_text("//.git/HEAD")
    expect(page.locator(".related")).to_contain_text("things that the site does not serve")
    expect(page.locator(".clients")).to_contain_text("2 sites")
    page.get_by_role("link", name="nginx").click()
    expect(page.locator(".condition")).to_contain_text('The path contains "/.git/"')

    page.get_by_label("Who you are").fill("Ada")
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("h1")).to_contain_text("acknowledged")
    page.get_by_role("button", name="Close").click()
    expect(page.locator("#triage")).to_contain_text("Closed by Ada")
    assert "Closed by Ada" in helios("inspect", *drained.where, "--incident", ids["exposure"]).stdout
    page.goto(drained.url)
    expect(page.locator("h1")).to_have_text("No other attack is known to have worked")
    page.get_by_role("link", name="1 closed").click()
    page.get_by_role("link", name="Exposure on").click()
    page.get_by_role("button", name="Reopen").click()
    expect(page.get_by_role("button", name="Reopen")).to_have_count(0)


def test_dropping_a_test_changes_the_backtest_and_harm_needs_a_second_click(drained, ids, new_page):
    page = new_page()
    page.goto(f"{drained.url}/incidents/{ids['guessing']}?target=nginx&block=true")
    expect(page.locator("#rule pre")).to_contain_text("limit_req_zone")
    page.get_by_role("link", name="Deny").click()
    expect(page.locator(".backtest dd")).to_contain_text([f"100% {GUESSES} of {GUESSES}", "0% 0 of 180"])
    page.locator(".condition li", has_text="curl/").get_by_role("link", name="Drop this test").click()
    expect(page.locator(".backtest dd").last).to_contain_text("20% 36 of 180")
    expect(page.locator(".warning").last).to_contain_text("lock visitors out")
    expect(page.locator("#rule pre")).to_have_count(0)
    page.get_by_role("link", name="block all the same").click()
    expect(page.locator("#rule pre")).to_contain_text("return 403")
    page.get_by_role("link", name="Put yours back").click()
    expect(page.locator(".warning")).to_have_count(0)


def test_a_search_follows_a_client_and_widens_to_its_network(drained, ids, new_page):
    page = new_page()
    page.goto(drained.url)
    page.get_by_role("searchbox").fill(ATTACKER)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(f"{ATTACKER} attacks 2 sites")
    expect(page.locator(".lanes small")).to_have_text(["14 requests", "12 requests"])
    page.get_by_role("link", name="Widen to 203.0.113.0/24").click()
    expect(page.locator(".incidents li")).to_have_count(3)
    page.locator(".tops").get_by_role("link", name="/probe0.php").click()
    expect(page.locator(".lead")).to_contain_text("2 incidents on 2 sites")
    assert ask(drained.url, "/", q=ids["guessing"]).headers["Location"] == f"/incidents/{ids['guessing']}"


def test_a_verdict_that_hides_a_high_incident_must_be_confirmed(drained, ids, new_page):
    page = new_page(java_script_enabled=False)
    page.goto(f"{drained.url}/follow?q=/.git/*")
    page.get_by_text("It is one of ours").click()
    page.locator("[name=kind][value=benign]").check()
    page.get_by_label("Reason").fill("A mirror")
    page.get_by_label("Your name").fill("Ada")
    page.get_by_role("button", name="Continue").click()
    expect(page.locator(".incidents .name")).to_have_text([f"Exposure on {SHOP}"])
    page.get_by_role("button", name="Save the verdict").click()
    assert ask(drained.url, "/api/v1/verdicts").json == {"verdicts": []}
    page.get_by_role("checkbox", name="Hide 1 high incident").check()
    page.get_by_role("button", name="Save the verdict").click()
    expect(page.locator(".verdicts")).to_contain_text(f"{SHOP}")
    page.get_by_role("button", name="Undo").click()

    verdict = {"kind": "benign", "entity": None, "pattern": {"path": "/.git/*"}, "author": "a", "reason": "r"}
    hidden = ask(drained.url, "/api/v1/verdicts/preview", "POST", body=verdict).json
    assert [one["id"] for one in hidden["incidents"]] == [ids["exposure"]]
    assert ask(drained.url, "/api/v1/verdicts", "POST", body=verdict).status == 422
    form = {"kind": "benign", "author": "a", "reason": "r"}
    own = {"Origin": drained.url}
    assert ask(drained.url, "/verdicts", "POST", own, form=form, incident=ids["exposure"]).status == 422
    saved = ask(drained.url, "/api/v1/verdicts", "POST", body=verdict, force="true")
    assert ask(drained.url, f"/api/v1/verdicts/{saved.json['id']}", "DELETE").status == 200


def test_every_page_keeps_an_attackers_text_as_text_and_fits_a_phone(drained, ids, new_page):
    page = new_page(width=320)
    paths = [
        "/",
        "/incidents",
        "/incidents?severity=low&q=injection",
        "/follow?q=2001:db8::/32&evidence=true",
    ]
    for path in [*paths, *(f"/incidents/{one}?evidence=true&target=modsecurity" for one in ids.values())]:
        assert page.goto(drained.url + path).status == 200
        assert page.locator("img, main script").count() == 0
        assert not set(page.locator("html").text_content()) & set(traffic.CONTROLS)
        assert page.evaluate("document.documentElement.scrollWidth") == 320, path
    page.goto(f"{drained.url}/incidents/{ids['injection']}")
    expect(page.locator(".clients")).to_contain_text(shown(traffic.HOSTILE))


def test_the_api_the_topic_and_the_file_agree(drained, attacked_log, ids, command):
    named = ["--incident", ids["guessing"], "--json"]
    rule = ask(drained.url, "/api/v1/rules/modsecurity", incident=ids["guessing"], block="true").json
    trail = ask(drained.url, "/api/v1/evidence", incident=ids["guessing"]).json | {"samples": []}
    followed = ask(drained.url, "/api/v1/follow", q=ATTACKER).json | {"samples": []}
    assert (rule["remedy"], trail["requests"], followed["requests"]) == ("limit", GUESSES, 26)
    for source in (drained.where, [attacked_log]):
        assert command("rule", *source, *named, "--target", "modsecurity", "--block").objects == [rule]
        assert command("inspect", *source, *named).objects[0] | {"samples": []} == trail
        assert (
            command("inspect", *source, "--follow", ATTACKER, "--json").objects[0] | {"samples": []}
            == followed
        )


def test_triage_through_the_api(drained, ids):
    path = f"/api/v1/incidents/{ids['guessing']}/triage"
    assert ask(drained.url, path).json == {"state": "new", "triage": None}
    closed = ask(drained.url, path, "PUT", body={"state": "closed", "author": "ops"}).json
    assert (closed["state"], closed["triage"]["severity"]) == ("closed", "medium")
    helios("incident", "reopen", ids["guessing"], *drained.where)
    assert ask(drained.url, path).json["state"] == "new"
    wrong = [{"state": "done", "author": "a"}, {"state": "closed"}, {"state": ["closed"], "author": 1}, []]
    assert [ask(drained.url, path, "PUT", body=body).status for body in wrong] == [400] * 4
    assert ask(drained.url, "/api/v1/incidents", status="closed").status == 400


def test_a_backtest_covers_a_week_of_the_topic_and_ended_incidents_are_kept(
    new_pipeline, command, monkeypatch
):
    monkeypatch.setattr(topic_log, "_FIRST_MESSAGES", 3)
    pipeline = new_pipeline(2, FLAGS)
    days = [visit(DAY_S * day, f"198.51.100.{day}") for day in range(20)]
    days[12] += [*probes(12 * DAY_S + 60), request(12 * DAY_S + 99, "/")]
    pipeline.produce([line for day in days for line in day])
    pipeline.drain()
    with console(pipeline) as url:
        assert ask(url, "/api/v1/incidents").json["total"] == 0
        (ended,) = ask(url, "/api/v1/incidents", status="ended").json["incidents"]
    (rule,) = command(
        "rule", *pipeline.where, "--incident", ended["id"], "--target", "nginx", "--json"
    ).objects
    assert rule["span"] == {
        "start": traffic.iso(LINES[0]["timestamp"] + 9 * DAY_S),
        "end": traffic.iso(LINES[0]["timestamp"] + 15 * DAY_S),
    }
    assert (rule["backtest"]["anomaly_total"], rule["backtest"]["normal_total"]) == (12, 14)

    helios("incident", "close", ended["id"], *pipeline.where)
    assert f"and {pipeline.app_id}-triage" in helios("reset", *pipeline.where, "--yes").stdout
    assert "triage" in helios("reset", *pipeline.where, "--yes", "--with-verdicts").stdout
    assert "There is no topic" in helios("blocklist", *pipeline.where, expect=1).stderr
