"""The console of a real worker, in real Chromium."""

from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from helios_stream.logs.advice import shown
from tests.logs.samples import VHOST
from tests.review import traffic
from tests.review.console.serving import ask, console
from tests.review.traffic import ATTACK, FIRST_ATTACKED, HOSTILE, HOSTILE_SITE, SHOP, at

WINDOW = at(FIRST_ATTACKED)
PAIRS = ["=".join(pair) for pair in ATTACK.items()]
FINDING = "/finding?" + urlencode({"entity": SHOP, "window": WINDOW, "pattern": PAIRS}, doseq=True)


def give_verdict(page, kind, reason="A load test"):
    page.locator(f"[name=kind][value={kind}]").check()
    page.get_by_label("Reason").fill(reason)
    page.get_by_label("Your name").fill("Ada")
    page.get_by_role("button", name="Continue").click()
    if kind == "benign":
        expect(page.locator(".lead")).to_contain_text("It would have hidden 1 alert.")
        page.get_by_role("button", name="Save the verdict").click()
    expect(page.locator("#verdict .verdicts")).to_contain_text(kind)


def undo(page):
    page.get_by_role("button", name="Undo").click()
    expect(page.locator(".verdicts")).to_have_count(0)


def test_from_an_alert_to_a_rule_a_verdict_and_its_undo(fleet, new_page):
    def close_next(window, more=()):
        """Give the records of a window, which the next one's requests close."""
        fleet.produce([*more, *traffic.events([window + 1])])
        fleet.await_windows(window + 1)
        return {one["entity"]: one for one in fleet.read() if one["window_start"] == at(window)}

    def listed(record):
        return [one["combination"] for one in record["recommendations"]]

    page = new_page(permissions=["clipboard-read", "clipboard-write"])
    page.goto(fleet.url)
    page.locator(".alerts").get_by_role("link", name=SHOP).click()
    expect(page.locator(".timeline .alarm title")).to_contain_text("10:00: 400, with")
    expect(page.locator(".tops li").first).to_have_text("203.0.113.9300")
    expect(page.locator(".tops")).to_contain_text("curl/8.5.0")
    expect(page.locator(".notice")).to_have_count(0)

    page.get_by_role("link", name="nginx").click()
    expect(page.locator(".backtest dd").first).to_contain_text("100% 400 of 400")
    expect(page.locator(".backtest dd").last).to_contain_text("0% 0 of")
    expect(page.locator(".dropped")).to_contain_text("country")
    expect(page.locator(".notes")).to_contain_text("nginx -t")
    expect(page.locator("#rule pre")).not_to_contain_text("return 403")
    page.get_by_role("link", name="Block").click()
    expect(page.locator("#rule pre")).to_contain_text("return 403")
    page.get_by_role("button", name="Copy the rule").click()
    expect(page.get_by_text("Copied")).to_be_visible()
    drafted = ask(fleet.url, "/api/v1/rules/nginx", entity=SHOP, window=WINDOW, pattern=PAIRS, block="true")
    assert page.evaluate("navigator.clipboard.readText()") == drafted.json["text"]
    page.reload()  # The address now names the rule, so it can be shared.
    expect(page.locator("#rule pre")).to_contain_text("return 403")

    give_verdict(page, "benign")
    record = close_next(FIRST_ATTACKED + 1)[SHOP]
    assert (record["alerts"], record["held_back"]) == ([], 2)
    assert ATTACK not in listed(record)
    assert len(listed(record)) == 5

    undo(page)
    record = close_next(FIRST_ATTACKED + 2)[SHOP]
    assert (listed(record)[0], record["held_back"]) == (ATTACK, 0)

    give_verdict(page, "threat")
    other = traffic.attack(FIRST_ATTACKED + 3, "wiki.example")[:3]
    assert close_next(FIRST_ATTACKED + 3, other)["wiki.example"]["threats"][0]["requests"] == 3
    page.goto(fleet.url)
    expect(page.get_by_role("row", name="wiki.example")).to_contain_text("known threat")
    page.get_by_role("link", name="Verdicts").click()
    undo(page)


def test_a_recommendation_stands_beside_every_baseline_chart(fleet, new_page):
    (record,) = ask(fleet.url, "/api/v1/records", window=WINDOW, entity=SHOP).json["records"]
    page = new_page()
    page.goto(f"{fleet.url}/?window={WINDOW}")
    page.get_by_role("table").get_by_role("link", name=SHOP).click()
    first = page.locator(".recommendation").first
    expect(first).to_contain_text("at 400 requests, though in the baseline it ranks about 5th.")
    expect(first.locator(".similar li")).to_have_count(3)
    expect(page.locator(".recommendation .rank")).to_have_count(5)
    charts = page.locator(".baseline .rank")
    assert sorted(charts.evaluate_all("all => all.map(one => one.ariaLabel)")) == sorted(
        f"Rank {one['rank']} of {one['of']}" for one in record["baseline"]
    )
    assert first.locator("path.own").bounding_box()["x"] < first.locator("path.expected").bounding_box()["x"]
    assert first.bounding_box()["y"] == page.locator(".baseline").bounding_box()["y"]


def test_a_recommendation_for_less_traffic_than_usual_is_called_a_fall(fleet, new_page):
    records = ask(fleet.url, "/api/v1/records", window=at(0)).json["records"]
    falls = {
        one["entity"]: [found["rank"] > round(one["expected_rank"]) for found in one["recommendations"]]
        for one in records
    }
    assert {True, False} == set().union(*falls.values())
    page = new_page()
    for entity, expected in falls.items():
        page.goto(f"{fleet.url}/entity?" + urlencode({"entity": entity, "window": at(0)}))
        assert [
            "fall in rank" in text for text in page.locator(".recommendation h2").all_text_contents()
        ] == expected


def test_hostile_labels_stay_text_and_survive_links_and_forms(fleet, new_page):
    def check():
        assert page.locator("img, main script").count() == 0
        assert not set(page.locator("html").text_content()) & set(traffic.CONTROLS)

    page = new_page()
    page.goto(f"{fleet.url}/?window={WINDOW}")
    check()
    page.get_by_role("table").get_by_role("link", name="onerror").first.click()
    expect(page.locator("h1")).to_contain_text(shown(HOSTILE_SITE))
    check()
    page.get_by_role("link", name="Evidence, verdict and rule").first.click()
    expect(page.locator(".tops")).to_contain_text(shown(f"tool {HOSTILE}"))
    page.get_by_role("link", name="ModSecurity").click()
    expect(page.locator(".backtest")).to_contain_text("300 of 300")
    check()

    page.get_by_role("checkbox", name="content_type").uncheck()
    give_verdict(page, "benign", "<img src=x onerror=alert(2)>")
    (verdict,) = ask(fleet.url, "/api/v1/verdicts").json["verdicts"]
    assert verdict["entity"] == HOSTILE_SITE
    assert verdict["pattern"] == {"browser": HOSTILE, "country": "NL", "method": "PUT"}
    check()
    undo(page)


def test_the_keyboard_reaches_a_rule(fleet, new_page):
    def tab_to(text):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent") == text:
                assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
                return page.keyboard.press("Enter")
        pytest.fail(f"Tab never reached {text}.")

    page = new_page()
    page.goto(f"{fleet.url}/?window={WINDOW}")
    page.keyboard.press("/")
    page.keyboard.type("SHOP\n")
    page.wait_for_url("**q=SHOP")
    expect(page.locator("tbody tr")).to_have_count(1)
    tab_to(SHOP)
    expect(page.locator(".tops")).to_be_visible()
    tab_to("Draft a rule")
    tab_to("Cloudflare")
    expect(page.locator("#rule pre")).to_contain_text('"action": "log"')
    expect(page.get_by_role("link", name="Cloudflare")).to_be_focused()


def test_it_works_without_javascript(fleet, new_page):
    page = new_page(java_script_enabled=False)
    page.goto(fleet.url + FINDING)
    page.get_by_role("link", name="Read the evidence").click()
    expect(page.locator(".tops")).to_contain_text("/login")
    page.get_by_role("link", name="AWS WAF").click()
    expect(page.locator("#rule pre")).to_contain_text('"Count"')


@pytest.mark.parametrize(("scheme", "is_dark"), [("light", False), ("dark", True)])
def test_no_page_is_wider_than_a_narrow_screen(fleet, new_page, scheme, is_dark):
    page = new_page(width=320, color_scheme=scheme)
    hostile = urlencode({"entity": HOSTILE_SITE, "window": WINDOW})
    for path in ("/", f"/entity?{hostile}", f"{FINDING}&target=cloud-armor", "/verdicts", "/nowhere"):
        page.goto(fleet.url + path)
        assert page.evaluate("document.documentElement.scrollWidth") == 320, path
    red = "name => +getComputedStyle(document.body)[name].match(/[0-9]+/)[0]"
    paper, ink = (page.evaluate(red, name) for name in ("backgroundColor", "color"))
    assert (ink - paper if is_dark else paper - ink) > 180


def test_signing_in_leads_on_to_the_shared_link(fleet, new_page):
    token, page = "a-long-and-secret-token", new_page()
    visited = []
    page.on("request", lambda request: visited.append(request.url))
    with console(fleet, token=token) as url:
        page.goto(url + FINDING)
        page.get_by_label("Token").fill("a guess")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_have_text("That is not the token.")
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator(".tops")).to_contain_text("203.0.113.9")
        (cookie,) = page.context.cookies()
        assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Lax")
        assert not any(token in text for text in [cookie["value"], *visited])
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Token")).to_be_visible()
        assert page.context.cookies() == []


def test_a_form_on_another_site_cannot_give_a_verdict(fleet, new_page, tmp_path):
    fields = {"kind": "benign", "author": "x", "reason": "x", "category": "method", "scope": "all"}
    inputs = "".join(f'<input name="{name}" value="{value}">' for name, value in fields.items())
    other = tmp_path / "other.html"
    other.write_text(f'<form method=post action="{fleet.url}/verdicts?pattern=method=GET">{inputs}<button>')
    page = new_page()
    page.goto(other.as_uri())
    page.get_by_role("button").click()
    expect(page.get_by_text("Another site made this request.")).to_be_visible()
    assert ask(fleet.url, "/api/v1/verdicts").json == {"verdicts": []}


def test_the_console_says_when_a_sites_clients_are_edges(new_pipeline, new_page):
    pipeline = new_pipeline()
    pipeline.produce([VHOST.replace("203.0.113.9", "162.158.1.1").replace("Shop", "<b>shop")] * 20)
    worker, page = pipeline.start(), new_page()
    worker.await_ready()
    page.goto(worker.url)
    expect(page.locator(".caution")).to_contain_text("Most clients on <b>shop.example are a CDN's edges")
    expect(page.locator(".caution")).to_contain_text("--trusted-proxies private,cloudflare")
