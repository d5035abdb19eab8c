"""`helios scan --report`, opened in real Chromium."""

import json
import re
import subprocess

import pytest
from playwright.sync_api import expect

from helios_stream import scan
from helios_stream.logs.advice import shown
from helios_stream.review.report import report as budgets
from tests.review import traffic
from tests.review.traffic import FIRST_ATTACKED, HOSTILE, HOSTILE_SITE, SHOP, event
from tests.support.processes import helios


@pytest.fixture(scope="module")
def report(log, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    assert f"Wrote the report to {path}" in helios("scan", log, "--report", path).stderr
    return path


def through_shell(line):
    """The arguments that a real shell would give `helios`."""
    script = r"""helios() { printf '%s\0' "$@"; }; """ + line
    return subprocess.check_output(["sh", "-c", script], text=True).split("\0")[:-1]


def check_links(html):
    assert set(re.findall(r'href="#([^"]+)"', html)) <= set(re.findall(r' id="([^"]+)"', html))


def test_one_file_leads_from_the_alert_to_a_rule_without_javascript(report, new_page):
    page, requests = new_page(java_script_enabled=False), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    view = page.locator(".view:visible")
    view.locator(".alerts").get_by_role("link", name=SHOP).click()
    expect(view.locator(".timeline .alarm")).to_have_count(2)
    expect(view.locator(".tops li").first).to_have_text("203.0.113.9300")
    expect(view.locator(".rule:visible")).to_contain_text("SecRule")
    expect(view.locator(".dropped:visible")).to_contain_text("country")
    view.get_by_role("radio", name="ModSecurity").focus()
    page.keyboard.press("ArrowRight")
    expect(view.locator(".notes:visible")).to_contain_text("nginx -t")
    expect(view.locator(".backtest:visible")).to_contain_text("100% 400 of 400")

    view.locator(".crumbs").get_by_role("link", name=SHOP).click()
    expect(view.locator(".recommendation")).to_have_count(5)
    view.get_by_text("Evidence and commands").first.click()
    expect(view.locator(".tops:visible")).to_contain_text("/login")
    assert requests == [report.as_uri()]
    check_links(report.read_text())
    assert "Evidence is here for at most 200 recommendations" in report.read_text()


def test_an_alert_that_has_ended_says_so_and_opens_on_its_peak(command, tmp_path, new_page):
    more = traffic.attack(FIRST_ATTACKED)[:100] + traffic.attack(FIRST_ATTACKED + 1)
    calm = [one for one in traffic.events([FIRST_ATTACKED + 3]) if one["country"] not in ("SG", "NL")]
    path = traffic.write(tmp_path / "log", traffic.events(range(FIRST_ATTACKED + 3)) + more + calm)
    out = command("scan", path, "--alerts", "--report", "r.html").out
    assert re.findall(rf"ALERT \w+  (\S+)  {SHOP}  (\w+)", out) == [(traffic.at(FIRST_ATTACKED + 1), "ended")]
    page = new_page()
    page.goto((tmp_path / "r.html").as_uri())
    view = page.locator(".view:visible")
    view.locator(".alerts").get_by_role("link", name=SHOP).click()
    expect(view.locator("h1")).to_contain_text("ended alert")
    expect(view.locator("dd.alarm")).to_have_text("800")
    expect(view.locator(".timeline .alarm")).to_have_count(3)


def test_alerts_on_crawlers_fold_into_a_count(command, tmp_path, new_page):
    crawl = [event(FIRST_ATTACKED, "wiki.example", user_agent="Mozilla/5.0 (compatible; bingbot/2.0)")] * 400
    path = traffic.write(tmp_path / "log", traffic.events(range(FIRST_ATTACKED + 1)) + crawl)
    out = command("scan", path, "--report", "r.html").out
    assert "2 alerts, and 1 on declared crawlers" in out
    assert "bingbot" not in out.partition("Recommendations")[0]
    page = new_page()
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.locator(".alerts li:visible")).to_have_count(2)
    page.locator(".view:visible").get_by_text("1 alert on clients that call themselves crawlers").click()
    expect(page.locator(".alerts li:visible").last).to_contain_text("bingbot")


def test_search_and_a_narrow_screen(report, new_page):
    page = new_page(width=320, color_scheme="dark")
    page.goto(report.as_uri() + "#verdicts")
    page.keyboard.press("/")
    page.keyboard.type("WIKI")
    expect(page.locator("tbody tr:visible")).to_contain_text(["wiki.example"])
    expect(page.locator("[data-search]:visible")).to_have_count(1)
    page.get_by_role("searchbox").fill("")
    widths = page.evaluate(
        """[...document.querySelectorAll(".view")].map(view => {
            location.hash = view.id;
            return [view.checkVisibility(), document.documentElement.scrollWidth].join();
        })"""
    )
    assert set(widths) == {"true,320"}


def test_hostile_labels_stay_text_and_their_commands_work_in_a_shell(report, new_page, command, tmp_path):
    page = new_page()
    page.goto(report.as_uri())
    assert page.locator("img, main script").count() == 0
    assert not set(report.read_bytes().decode()) & set(traffic.CONTROLS)
    view = page.locator(".view:visible")
    view.locator(".alerts").get_by_role("link", name="onerror").click()
    expect(view.locator("h1")).to_contain_text(shown(HOSTILE_SITE))
    rule, _, threat = view.locator(".command:visible pre").all_text_contents()

    assert "deny,status:403" in command(*through_shell(rule)).out
    command(*through_shell(threat))
    (verdict,) = json.loads((tmp_path / "helios-verdicts.json").read_text())["verdicts"]
    assert (verdict["kind"], verdict["entity"], verdict["pattern"]["browser"]) == (
        "threat",
        HOSTILE_SITE,
        HOSTILE,
    )
    assert [path.name for path in tmp_path.iterdir()] == ["helios-verdicts.json"]


def test_commands_repeat_the_scans_settings(command, tmp_path, new_page, monkeypatch):
    monkeypatch.setattr(budgets, "_EVIDENCE", 0)
    label = "it's $(touch pwned) `x`"
    events = [event(0, SHOP, tool="a")] * 3 + [event(0, SHOP, tool=label, path=path) for path in ("/", "/x")]
    traffic.write(tmp_path / "-log", events)
    flags = ["--categories", "kind", "--field", "kind=tool", "--exclude", "path=/x", "--window", "15m"]
    flags += ["--keep-blocked", "--trusted-proxies", "none", "--baseline-top", "1"]
    command("scan", *flags, "--report", "r.html", "--", "-log")
    page = new_page()
    page.goto((tmp_path / "r.html").as_uri())
    (evidence,) = command(*through_shell(page.locator(".command pre").first.text_content()), "--json").objects
    assert (evidence["pattern"], evidence["requests"], evidence["entity_requests"]) == ({"kind": label}, 1, 4)
    assert not (tmp_path / "pwned").exists()


def test_stdin_is_spooled_and_the_records_are_unchanged(log, tmp_path):
    path = tmp_path / "piped.html"
    done = helios("scan", "-", "--json", stdin=log.read_text(), env={"HELIOS_REPORT": str(path)})
    assert list(map(json.loads, done.stdout.split("\n")[:-1])) == scan(log).records
    html = path.read_text()
    assert all(text in html for text in ("203.0.113.77", "stdin:", "helios rule LOG_FILE --alert"))
    assert "Partial" not in html


@pytest.mark.parametrize(
    ("sites", "windows", "says"), [(120, 24, "160 of 2,880 records"), (1, 400, "48 of 400 windows")]
)
def test_a_large_report_is_bounded_and_says_what_it_left_out(command, tmp_path, sites, windows, says):
    countries = ["US", "US", "DE", "FR", "JP", "BR", "IN", "SE"]
    events = (
        event(w, f"site-{n}", country=one) for w in range(windows) for n in range(sites) for one in countries
    )
    command("scan", traffic.write(tmp_path / "log", events), "--json", "--report", "r.html")
    html = (tmp_path / "r.html").read_text()
    assert says in html
    assert len(html) < 6_000_000
    check_links(html)


def test_views_past_the_byte_budget_go_with_their_links(log, command, tmp_path, monkeypatch):
    monkeypatch.setattr(budgets, "_RECORD_BYTES", 100_000)
    monkeypatch.setattr(budgets, "_ALERT_BYTES", 0)
    command("scan", log, "--report", "r.html")
    html = (tmp_path / "r.html").read_text()
    assert "The 0 strongest of 2 alerts" in html
    assert re.search(rf"Charts are here for [1-9] of {6 * (FIRST_ATTACKED + 2)} records", html)
    check_links(html)


def test_an_empty_log_gives_a_report_that_says_so(command, tmp_path):
    (tmp_path / "log").touch()
    command("scan", "log", "--report", "r.html", expect=1)
    assert "The input is empty." in (tmp_path / "r.html").read_text()
