"""Incidents in `scan`, `inspect`, `rule`, `verdict` and `incident`, on files, and in the report."""

import json

import pytest
from playwright.sync_api import expect

from helios_stream import scan
from helios_stream.cli.naming import Naming
from helios_stream.cli.sources import opened
from helios_stream.review.evidence.collector import Collector
from helios_stream.settings import Settings
from helios_stream.simulator import render
from helios_stream.simulator.stories import StoryFleet
from tests.review import traffic
from tests.review.incidents.attacks import BLOG, GUESSER, GUESSES, INJECTOR, LINES, QUIET, SHOP
from tests.review.test_report import check_links, through_shell
from tests.support.incidents import ATTACKER, probes, request, tries, visit

BENIGN = ["verdict", "add", "benign", "--reason", "ours"]


def test_a_plain_scan_leads_with_what_worked_and_folds_the_low(attacked_log, ids, command):
    lines = command("scan", attacked_log).out.splitlines()
    assert lines[0].startswith(
        "1 attack seems to have worked. 1 attack reaches something real. 3 low incidents"
    )
    assert [line.split()[-1] for line in lines if line.startswith(("high", "medium", "low"))] == [
        ids["exposure"],
        ids["guessing"],
    ]
    lanes = {
        line.split()[0]: line.split()[1]
        for line in lines
        if line.split()[:1] in ([SHOP], [BLOG], [QUIET]) and len(line.split()) == 2
    }
    assert [(name, lane.strip(".")[:1], len(lane)) for name, lane in lanes.items()] == [
        (SHOP, "H", 72),
        (BLOG, "M", 72),
        (QUIET, "", 72),
    ]
    assert lanes[SHOP].index("H") == 72 * 3720 // (3 * 3600)
    assert "seems to have" not in command("scan", attacked_log, "--no-incidents").out


def test_one_site_gets_no_table_of_ranks(tmp_path, command):
    path = traffic.write(tmp_path / "log", [one for one in LINES if one["host"] == SHOP])
    for flags in ([], ["--recommendations"]):
        out = command("scan", path, *flags).out
        assert "no other host to rank against" in out
        assert "1 of 1" not in out
    command("scan", path, "--report", "r.html")
    assert "Distance" not in (tmp_path / "r.html").read_text()


def test_a_log_without_paths_is_not_said_to_be_safe(tmp_path, command):
    path = traffic.write(tmp_path / "log", [{k: v for k, v in one.items() if k != "path"} for one in LINES])
    assert "to have worked" not in command("scan", path, "--report", "r.html").out
    assert "to have worked" not in (tmp_path / "r.html").read_text()


def test_inspect_tells_an_incidents_story(attacked_log, ids, command):
    out = command("inspect", attacked_log, "--incident", ids["exposure"]).out
    order = ["High: exposure on a.example", "What seems to have worked", "/.git/HEAD", "Why Helios thinks so"]
    order += [
        ids["probing"],
        "Timeline",
        f"{ATTACKER}  [attacks 2 sites]",
        '"//.git/HEAD"',
        "Change every password",
    ]
    assert sorted(order, key=out.index) == order
    (trail,) = command("inspect", attacked_log, "--incident", ids["guessing"], "--json").objects
    assert (trail["requests"], sum(step["refused"] for step in trail["steps"])) == (GUESSES, GUESSES)


def test_the_requests_that_are_picked_for_an_incident_are_those_that_it_counted(tmp_path):
    names = ["guess-from-many", "guess-right-form", "inject-sql", "probe-through-edge", "flood-search"]
    names += ["download-repository", "use-shell", "scrape", "probe-unlisted-redirected"]
    path = tmp_path / "log"
    path.write_bytes(b"".join(map(render, StoryFleet(0, names).batches())))
    with opened(Naming((str(path),)), Settings(), incidents=True) as source:
        collector = Collector(source.settings, trails=source.incidents().all)
        source.log.collect(collector, 600)
    assert len({one.kind for one in source.incidents().all}) == 7
    assert [collector.trail(one).requests for one in source.incidents().all] == [
        one.requests for one in source.incidents().all
    ]


@pytest.mark.parametrize(
    ("what", "sites", "incidents"),
    [
        (ATTACKER, {SHOP: 14, BLOG: 12}, 3),
        ("203.0.113.200/24", {SHOP: 14, BLOG: 12}, 3),
        ("2001:DB8::/32", {BLOG: 6}, 1),
        ("/%2egit/*", {SHOP: 2}, 1),
        ("//api/login?a", {BLOG: 36 + GUESSES, SHOP: 36, QUIET: 36}, 1),
        ("198.51.100.3", dict.fromkeys([SHOP, BLOG, QUIET], 5), 0),
        ("10.0.0.1", {}, 0),
    ],
)
def test_a_client_a_network_or_a_path_is_followed_across_sites(attacked_log, command, what, sites, incidents):
    (found,) = command("inspect", attacked_log, "--follow", what, "--json").objects
    assert {one["value"]: one["requests"] for one in found["entities"]} == sites
    assert len(found["incidents"]) == incidents
    assert f"{sum(sites.values())} requests" in command("inspect", attacked_log, "--follow", what).out


def test_an_incidents_rule_fits_its_kind(attacked_log, ids, command):
    def drafted(kind, *flags):
        asked = ["rule", attacked_log, "--incident", ids[kind], "--target", "nginx", "--block", *flags]
        return command(*asked, "--json").objects[0]

    assert [drafted(kind)["remedy"] for kind in ("exposure", "guessing", "injection")] == [
        "deny",
        "limit",
        "ban",
    ]
    limit = drafted("guessing")
    assert (limit["incident"], limit["backtest"]["anomaly_total"]) == (ids["guessing"], GUESSES)
    # The site's other attackers are not normal.
    assert limit["backtest"]["normal_total"] == 5 * 36
    assert GUESSER in drafted("guessing", "--remedy", "ban", "--ban-for", "2h")["text"]
    assert "$request_method" not in drafted("guessing", "--drop", "method")["text"]


def test_a_closed_incident_leaves_the_list_until_it_goes_on(tmp_path, ids, command):
    path = traffic.write(tmp_path / "log", LINES)
    for action, kind in (("close", "exposure"), ("acknowledge", "guessing")):
        command("incident", action, ids[kind], path, "--author", "Ada", "--note", "Keys changed")
    out = command("scan", path).out
    assert out.startswith("No other attack is known to have worked.")
    assert (ids["exposure"] in out, f"{ids['guessing']}  acknowledged" in out) == (False, True)

    later = [request(9000, "/.git/config", 200, 300), *tries(9000, 3, client=GUESSER, host=BLOG)]
    traffic.write(path, LINES + later)
    out = command("scan", path).out
    assert out.startswith("1 attack seems to have worked.")
    assert f"{ids['guessing']}  acknowledged" in out
    assert (
        "but it has gone on since. Keys changed"
        in command("inspect", path, "--incident", ids["exposure"]).out
    )

    command("incident", "reopen", ids["guessing"], path)
    command(*BENIGN, "--for", QUIET, "--pattern", "method=PUT")  # It shares the file.
    stored = json.loads((tmp_path / "helios-verdicts.json").read_text())
    assert [(one["version"], one["incident"]) for one in stored["triage"]] == [(1, ids["exposure"])]


def test_a_verdict_shows_what_it_would_hide_and_needs_force_for_a_high_incident(attacked_log, ids, command):
    wide = [*BENIGN, attacked_log, "--all-entities", "--pattern", "path=/*"]
    refused = command(*wide, expect=1).err
    assert "It would have hidden 5 incidents." in refused
    assert f"would hide 1 high incident: {ids['exposure']}" in refused
    assert "Nothing was saved" in command(*wide, "--dry-run").err
    assert command("verdict", "list", "--json").objects == []
    command(*wide, "--force")
    assert "A benign verdict hides a high incident on a.example" in command("scan", attacked_log).err


@pytest.mark.parametrize(
    ("after", "pattern"),
    [
        ([request(3800, "/debug.log", 200, 5000)], f"client_ip={ATTACKER}"),
        ([request(3800 + n, f"/up/x.php?c={n}", 200, 70 + n) for n in range(4)], "path=/probe*"),
    ],
)
def test_a_verdict_that_hides_what_led_to_a_high_incident_needs_force_too(tmp_path, command, after, pattern):
    path = traffic.write(tmp_path / "log", [one for one in LINES if ".git" not in one["path"]] + after)
    add = [*BENIGN, path, "--for", SHOP, "--pattern", pattern, "--verdicts", "new.json"]
    assert "would hide 1 high incident" in command(*add, expect=1).err
    command(*add, "--force")
    assert "hides a high incident" in command("scan", path, "--verdicts", "new.json").err


def test_a_browser_at_a_scanners_address_is_not_banned_with_it(tmp_path, ids, command):
    neighbour = [line for n in range(30) for line in visit(5000 + 20 * n, ATTACKER, f"/page{n}")]
    path = traffic.write(tmp_path / "log", LINES + probes(3712, 20, "more") + neighbour)
    asked = ["rule", path, "--incident", ids["probing"], "--target", "nginx", "--block"]
    assert "visitors use the same addresses" in command(*asked, "--remedy", "ban", expect=1).err
    assert command(*asked, "--json").objects[0]["backtest"]["normal_matched"] == 0


def test_a_verdict_on_patterns_shows_the_other_alerts_that_it_would_mute(log, command):
    shown = command(*BENIGN, log, "--all-entities", "--pattern", "method=POST", "--dry-run").err
    assert "It would have hidden 1 alert." in shown
    assert "browser=curl" in shown
    assert (
        "no requests of 'shop.exmaple'"
        in command(*BENIGN, log, "--for", "shop.exmaple", "--pattern", "method=POST").err
    )


def test_a_verdict_on_a_part_of_an_incident_is_not_said_to_hide_it(attacked_log, ids, command):
    shown = command(*BENIGN, attacked_log, "--for", SHOP, "--pattern", "path=/probe1*", "--dry-run").err
    assert "It would have hidden nothing whole. It overlaps 1 incident," in shown
    assert f"overlap  {ids['probing']}" in shown


def test_a_verdict_on_an_incident_names_its_clients_or_its_secret(attacked_log, ids, command, monkeypatch):
    for kind in ("exposure", "guessing"):
        command(*BENIGN, attacked_log, "--incident", ids[kind])
    command("verdict", "add", "threat", attacked_log, "--incident", ids["injection"], "--reason", "sqlmap")
    patterns = [one["pattern"] for one in command("verdict", "list", "--json").objects]
    assert sorted(patterns, key=str) == [{"client_ip": GUESSER}, {"client_ip": INJECTOR}, {"path": "/.git/*"}]
    left = [(one["kind"], one["known_threat"]) for one in scan(attacked_log).incidents]
    assert sorted(left) == [("injection", True), ("probing", False), ("probing", False)]


def test_an_attackers_text_never_reaches_a_terminal_raw(attacked_log, ids, command):
    named = [attacked_log, "--incident", ids["injection"]]
    outputs = [
        command("inspect", *named),
        command("inspect", *named, "--json"),
        command("inspect", attacked_log, "--follow", INJECTOR),
        command(*BENIGN, *named),
    ]
    for output in outputs:
        assert "onerror" in output.out + output.err
        assert not set(output.out + output.err) & set(traffic.CONTROLS)


def test_the_report_leads_from_what_worked_to_its_rule(attacked_log, ids, command, tmp_path, new_page):
    command("scan", attacked_log, "--report", "r.html")
    html = (tmp_path / "r.html").read_text()
    check_links(html)
    assert not set(html) & set(traffic.CONTROLS)
    page = new_page()
    page.goto((tmp_path / "r.html").as_uri())
    view = page.locator(".view:visible")
    expect(view.locator(".incidents .name:visible")).to_have_text(
        [f"Exposure on {SHOP}", f"Guessing on {BLOG}"]
    )
    assert page.locator("img, main script").count() == 0

    for query, count in [
        ("203.0.112.0/23", 3),
        ("2001:db8::/32", 1),
        ("/.git/*", 1),
        ("203.0.113.90", 0),
        ("guess", 1),
    ]:
        page.get_by_role("searchbox").fill(query)
        expect(view.locator(".incidents li:visible")).to_have_count(count)
    page.get_by_role("searchbox").fill("")

    view.get_by_role("link", name="Exposure on").click()
    expect(view.locator(".worked")).to_contain_text("/.git/config")
    expect(view.locator(".timeline g")).to_have_count(2)
    expect(view.locator(".backtest:visible")).to_contain_text("100% 2 of 2")
    rule, close, _ = view.locator(".command:visible pre").all_text_contents()
    assert "deny,status:403" in command(*through_shell(rule)).out
    assert "is now closed" in command(*through_shell(close)).out
    view.locator(".clients").get_by_role("link", name=ATTACKER).click()
    expect(view.locator(".incidents li:visible")).to_have_count(3)

    page.set_viewport_size({"width": 320, "height": 800})
    for name in ids.values():
        page.goto(f"{(tmp_path / 'r.html').as_uri()}#incident-{name}")
        assert page.evaluate("document.documentElement.scrollWidth") == 320
