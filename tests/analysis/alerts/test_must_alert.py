from collections import Counter

import pytest

from tests.analysis.alerts.traffic import BROWSERS, BURST, COUNTRIES, SITE, Watch, pattern, spread, visits

HTML = "text/html"


@pytest.fixture(params=[1, 2, 3])
def watch(request):
    """A site in the first window after its learning period."""
    return Watch(request.param).calm(8)


def patterns(alerts):
    return sorted((alert["pattern"] for alert in alerts), key=str)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        pytest.param(BURST, BURST, id="a burst in one cell"),
        pytest.param((BROWSERS, "C9", HTML, "POST"), (None, "C9", HTML, "POST"), id="rotating browsers"),
        pytest.param(("Wget", COUNTRIES, HTML, "GET"), ("Wget", None, HTML, "GET"), id="many countries"),
        pytest.param(("Chrome", "US", HTML, "GET"), ("Chrome", "US", HTML, "GET"), id="the commonest cell"),
        pytest.param(
            ("Safari", "DE", "image/jpeg", "POST"), ("Safari", "DE", "image/jpeg", "POST"), id="new mix"
        ),
        pytest.param(
            (BROWSERS, COUNTRIES, HTML, "POST"), (None, None, HTML, "POST"), id="everything rotates"
        ),
    ],
)
def test_an_attack_is_one_alert_with_its_own_pattern(watch, labels, expected):
    assert patterns(watch.alerts(spread(watch.rng, 240, *labels))) == [pattern(*expected)]


def test_an_attack_from_three_countries_is_one_alert(watch):
    attack = spread(watch.rng, 900, "Safari", ["GB", "FR", "C0"], HTML, "POST")
    assert patterns(watch.alerts(attack)) == [pattern("Safari", None, HTML, "POST")]


def test_a_botnet_that_mostly_uses_one_browser_is_one_alert(watch):
    rest = spread(watch.rng, 400, BROWSERS[4:], "SG", HTML, "POST")
    assert patterns(watch.alerts(rest + Counter({BURST: 1_200}))) == [pattern(None, "SG", HTML, "POST")]


def test_two_unrelated_attacks_are_two_alerts(watch):
    other = ("Wget", "BR", HTML, "POST")
    alerts = watch.alerts({BURST: 300, other: 900})
    assert patterns(alerts) == [pattern(*other), pattern(*BURST)]
    assert sorted(alert["excess_share"] for alert in alerts) == pytest.approx([0.25, 0.75], abs=0.02)


def test_two_spread_attacks_on_one_page_are_two_alerts(watch):
    botnet = spread(watch.rng, 400, BROWSERS, "SG", HTML, "POST")
    tool = spread(watch.rng, 400, "Wget", COUNTRIES, HTML, "POST")
    expected = [pattern("Wget", None, HTML, "POST"), pattern(None, "SG", HTML, "POST")]
    assert patterns(watch.alerts(botnet + tool)) == expected


def test_a_slow_ramp_cannot_carry_its_expectation_up(watch):
    found = {requests: patterns(watch.alerts({BURST: requests})) for requests in range(15, 330, 15)}
    assert all(alerts == [pattern(*BURST)] for requests, alerts in found.items() if requests >= 200)


def test_a_flood_in_a_cell_that_is_most_of_its_site():
    watch, cell = Watch(), ("okhttp", "US", "application/json", "GET")
    for _ in range(8):
        watch.alerts({cell: watch.rng.poisson(4_000)}, requests=1_000)
    assert patterns(watch.alerts({cell: 9_000}, requests=1_000)) == [pattern(*cell)]


def test_an_attack_in_a_flash_crowd(watch):
    assert patterns(watch.alerts({BURST: 600}, requests=12_000)) == [pattern(*BURST)]


def test_an_attack_on_a_site_that_is_otherwise_silent():
    watch = Watch()
    watch.window({SITE: {("Chrome", "US", HTML, "GET"): 2}})
    watch.now += 30 * watch.window_s
    assert patterns(watch.alerts({BURST: 200}, requests=0)) == [pattern(*BURST)]


def test_a_campaign_against_every_site_is_not_taken_for_a_release():
    watch, sites = Watch(), [f"site{n}" for n in range(5)]
    for _ in range(8):
        watch.window({site: visits(watch.rng, 1_500) for site in sites})
    found = watch.window({site: visits(watch.rng, 1_500) + Counter({BURST: 300}) for site in sites})
    assert [patterns(found[site].alerts) for site in sites] == [[pattern(*BURST)]] * 5


def test_an_attack_too_thin_for_one_short_window_adds_up_and_then_ends():
    watch = Watch(window_s=300).calm(60, requests=170)
    found = [watch.alerts({BURST: 25}, requests=170) for _ in range(16)]
    assert found[0] == []
    assert [patterns(alerts) for alerts in found[8:]] == [[pattern(*BURST)]] * 8
    assert [alert["status"] for alerts in found for alert in alerts].count("new") == 1
    watch.calm(12, requests=170)


@pytest.mark.parametrize("window_s", [1, 300, 86_400])
def test_any_window_length(window_s):
    assert patterns(Watch(window_s=window_s).calm(8).alerts({BURST: 300})) == [pattern(*BURST)]


def test_one_category():
    watch = Watch(categories=("requests",))
    for _ in range(8):
        watch.window({SITE: {("200",): watch.rng.poisson(900), ("404",): watch.rng.poisson(30)}})
    assert patterns(watch.window({SITE: {("200",): 900, ("404",): 400}})[SITE].alerts) == [
        {"requests": "404"}
    ]


def test_eight_categories():
    watch = Watch(categories=tuple("abcdefgh"))
    usual = [["x", "y", "z"]] * 8
    for _ in range(8):
        assert watch.window({SITE: spread(watch.rng, 2_000, *usual)})[SITE].alerts == []
    attack = spread(watch.rng, 400, "tool", *usual[:6], "y")
    (alert,) = watch.window({SITE: spread(watch.rng, 2_000, *usual) + attack})[SITE].alerts
    assert alert["pattern"] == {"a": "tool", "h": "y"}
