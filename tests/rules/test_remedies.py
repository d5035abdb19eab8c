"""The rule for an incident: which remedy is chosen, and that real engines do what its backtest says."""

import json
import random
from dataclasses import replace

import pytest

from helios_stream.analysis.incidents.published import read_incident
from helios_stream.analysis.records import iso
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.rules import TARGETS, Options, draft_remedy
from tests.rules.findings import CHROME, CURL, SITE, Request, attack, marks, table
from tests.rules.targets import nginx_engine
from tests.rules.targets.test_exports import ENGINES, assert_plain

NOW = 1_800_000_000  # On the hour.
T0 = NOW - 86_400
LOGIN = {"method": "POST", "path": "/login.php", "count": 1}
real_engines = pytest.mark.parametrize("target", ["nginx", "modsecurity"])


def visits(count=12, apart_s=300):
    """Each visitor opens three pages, and logs in at the second try."""
    steps = [{"path": path, "count": 1} for path in ("/", "/a", "/b")] + [LOGIN, LOGIN]
    return [
        Request(**step, client_ip=f"198.51.100.{n + 1}", time=T0 + apart_s * n + at)
        for n in range(count)
        for at, step in enumerate(steps)
    ]


def guesses(count, every_s=2, **fields):
    return [attack(**LOGIN | fields, time=T0 + every_s * n) for n in range(count)]


def draft(kind, requests, target="nginx", usual=None, shared=False, summary="", **options):
    hostile = [one for one in requests if one.in_pattern]
    # As release 1.1 published it, so the reader gives it its signs.
    published = {
        "schema": 1,
        "id": "5be1c07a93d2",
        "entity": SITE,
        "kind": kind,
        "summary": summary,
        "clients": [{"address": one.client_ip, "shared": shared} for one in hostile if one.client_ip],
        "succeeded": [{"path": one.path} for one in hostile],
    }
    incident = read_incident(json.dumps(published).encode())
    rows = [*requests, *(visits() if usual is None else usual)]
    choices = Options(target, **{"block": True, "now_s": NOW} | options)
    rule = draft_remedy(choices, "host", incident, table(rows), marks(one.in_pattern for one in rows))
    assert_plain(rule)
    return rule


@pytest.mark.parametrize("target", TARGETS)
def test_an_exposed_folder_is_denied_wherever_it_lies(target):
    rule = draft(
        "exposure", [attack(path="/.git/config"), attack(path="/.git/HEAD"), attack(path="/db.sql")], target
    )
    stopped = {"/.git/index": True, "/old/.git/config": True, "//%2egit/x": True, "/db.sql": True}
    stopped |= {"/.gitignore-guide": False, "/docs/db.sql": False, "/": False}
    assert ENGINES[target](rule, [Request(path=path) for path in stopped]) == [*stopped.values()]
    assert rule.remedy == "deny"


def test_a_hidden_folder_that_serves_visitors_stays_open():
    for folder, usual in (("/.cache/", [replace(visits()[0], path="/.cache/a.png")]), ("/.well-known/", [])):
        rule = draft("exposure", [attack(path=f"{folder}db.sql")], usual=visits() + usual)
        assert rule.condition[1] == f'The path is "{folder}db.sql".'


def test_a_shell_is_denied_but_a_login_that_was_broken_into_is_not():
    shell = draft("intrusion", [attack(path="/up/x.php")], summary="... No visitor had used that script.")
    assert nginx_engine.matches(shell, [Request(path="/up/x.php/a"), Request(path="/up/y.png")]) == [
        True,
        False,
    ]
    assert draft("intrusion", guesses(1), summary="... after 30 failed tries.").remedy == "ban"


@real_engines
@pytest.mark.parametrize("seed", range(2))
def test_a_rate_limit_stops_in_the_engine_what_its_backtest_says(target, seed):
    rng, requests, time = random.Random(seed), [], T0
    for _ in range(250):  # Bursts, with pauses in which a limit runs out or fills up again.
        time += rng.choices([0, 1, 7, 61, 700, 3700], [60, 120, 20, 6, 1, 1])[0]
        client = rng.choice(["203.0.113.9", "2001:db8::9"])
        requests.append(
            attack(
                **LOGIN | {"path": rng.choice(["/login.php", "//login.php?a"])}, client_ip=client, time=time
            )
        )
    rule = draft("guessing", requests, target, remedy="limit")
    sent = sorted([*requests, *visits()], key=lambda one: one.time)
    refused = [
        one for one, status in zip(sent, nginx_engine.replay(rule, sent), strict=True) if status == 429
    ]
    assert all(one.in_pattern for one in refused)
    assert (len(refused), 0) == (rule.backtest.anomaly_matched, rule.backtest.normal_matched)
    assert 125 < len(refused) < 245


@real_engines
def test_a_rate_limit_that_only_logs_refuses_nothing(target):
    rule = draft("guessing", guesses(60), target, block=False)
    assert (rule.remedy, set(nginx_engine.replay(rule, guesses(20)))) == ("limit", {200})


def test_a_limit_on_a_whole_site_leaves_a_locations_captures_alone():
    flood = [attack(path=f"/page-{n}", count=1, time=T0 + n // 9) for n in range(900)]
    rule = draft("flood", flood, block=False)
    assert (rule.remedy, [one.field for one in rule.tests]) == ("limit", ["host"])
    location = "location ~ ^/pictures/(.*)$ { root .; try_files /$1 =404; }"
    with nginx_engine.serving("", rule.text, nginx_engine.in_server(rule) + location) as (port, _):
        assert nginx_engine.send(port, Request(path="/pictures/nginx.conf")) == 200


@real_engines
def test_a_denial_holds_however_the_server_lets_the_request_be_written(target):
    rule = draft("exposure", [attack(path="/.env")], target)
    forms = [("/.env#x", ""), ("/.env", "."), ("/.env", ":"), ("/.env", ".:443"), ("/.env", ".other")]
    sent = [Request(path=path, host=SITE + ending, time=NOW) for path, ending in forms]
    assert nginx_engine.replay(rule, sent) == [403, 403, 403, 403, 200]


def test_cloud_armors_limit_comes_after_its_denials():
    limit, ban = (draft("guessing", guesses(200), "cloud-armor", remedy=one) for one in ("limit", "ban"))
    assert json.loads(ban.text)["priority"] < 1_000_000 <= json.loads(limit.text)["priority"]


@pytest.mark.parametrize(
    ("target", "limit"),
    [
        ("cloudflare", lambda rule: [rule["ratelimit"][name] for name in ("requests_per_period", "period")]),
        ("aws-waf", lambda rule: [*rule["Statement"]["RateBasedStatement"].values()][:2]),
        ("cloud-armor", lambda rule: [*rule["rateLimitOptions"]["rateLimitThreshold"].values()]),
    ],
)
def test_hosted_targets_limit_the_same_requests(target, limit):
    rule = draft("guessing", guesses(200), target)
    assert limit(json.loads(rule.text)) == [10 if target == "aws-waf" else 5, 600]
    assert ENGINES[target](rule, [Request(**LOGIN), Request(path="/login.php"), Request()]) == [
        True,
        False,
        False,
    ]


def test_a_limit_stays_above_the_busiest_normal_client():
    office = [Request(**LOGIN, client_ip="192.0.2.1", time=T0 + n) for n in range(40)]
    rule = draft("guessing", guesses(900, every_s=1), "modsecurity", usual=visits() + office)
    assert (rule.condition[-1].partition(": ")[2], rule.backtest.normal_matched) == ("60 in an hour.", 0)


def test_a_flood_is_limited_on_its_page_alone():
    flood = [
        attack(path="/search", client_ip=f"203.0.113.{n}", time=T0 + at) for n in range(5) for at in range(60)
    ]
    rule = draft("flood", flood)
    assert (rule.remedy, rule.condition[1]) == ("limit", 'The path is "/search".')


def test_slow_guesses_by_a_tool_are_denied_by_its_name_and_by_a_browsers_name_banned():
    by_tool = draft("guessing", guesses(30, 900, user_agent=CURL))
    assert (by_tool.remedy, by_tool.condition[-1]) == ("deny", 'The user agent contains "curl/".')
    assert "would stop only 0% of the attack" in by_tool.notes[0]
    assert draft("guessing", guesses(30, 900, user_agent=CHROME.replace("126", "99"))).remedy == "ban"


@real_engines
@pytest.mark.parametrize(("options", "length_s"), [({}, 86_400), ({"ban_s": 1234}, 1234)])
def test_a_ban_ends_by_itself(target, options, length_s):
    rule = draft("injection", [attack(client_ip="2001:db8:7::1"), attack()], target, **options)
    sent = [
        Request(client_ip=client, time=time)
        for time in (NOW, NOW + length_s - 1, NOW + length_s)
        for client in ("203.0.113.9", "2001:db8:7::2", "203.0.113.10")
    ]
    assert nginx_engine.replay(rule, sent) == [403, 403, 200] * 2 + [200] * 3


def test_a_hosted_ban_ends_by_itself_or_says_when_to_remove_it():
    rule = draft("injection", [attack()], "cloudflare")
    assert ENGINES["cloudflare"](rule, [attack(time=NOW), attack(time=NOW + 86_400)]) == [True, False]
    for target in ("aws-waf", "cloud-armor"):
        rule = draft("injection", [attack()], target)
        assert ENGINES[target](rule, [attack(), Request()]) == [True, False]
        assert any("remove the rule at 2027-01-16T08:00:00Z" in note for note in rule.notes)


def botnet(count, rounds):
    addresses = [f"100.{n // 200}.{n % 200}.7" for n in range(count)] * rounds
    return [attack(**LOGIN, client_ip=address, time=T0 + 10 * at) for at, address in enumerate(addresses)]


@real_engines
def test_a_ban_holds_two_thousand_clients(target):
    rule = draft("guessing", botnet(2000, rounds=2), target)
    sent = [Request(client_ip=client, time=NOW) for client in ("100.0.0.7", "100.9.199.7", "100.9.199.8")]
    assert nginx_engine.replay(rule, sent) == [403, 403, 200]


def test_a_ban_that_does_not_fit_the_target_gives_that_as_the_reason():
    with pytest.raises(HeliosError, match="It names the 4 busiest of 30 clients: Cloud Armor allows 5"):
        draft("injection", botnet(30, rounds=2), "cloud-armor")


def test_clients_that_never_come_back_leave_no_safe_rule():
    with pytest.raises(
        HeliosError, match=r"No safe rule.*only 0% of the attack.*not possible.*come too late"
    ):
        draft("guessing", botnet(300, rounds=1))
    assert "The attacker moves" in draft("guessing", botnet(300, rounds=1), remedy="ban").warnings[0]
    with pytest.raises(HeliosError, match="Give --force"):
        draft("guessing", botnet(300, rounds=1), remedy="limit")
    assert draft("guessing", botnet(300, rounds=1), remedy="limit", force=True).backtest.anomaly_matched == 0


@pytest.mark.parametrize(
    ("client", "shared", "says"),
    [
        ("172.70.1.1", False, "CDN's edges"),
        ("203.0.113.9", True, "visitors use the same"),
        ("198.51.100.1", False, "visitors use the same"),
    ],
)
def test_a_crowd_is_never_banned(client, shared, says):
    with pytest.raises(HeliosError, match=f"A ban is not possible, as .*{says}"):
        draft("injection", [attack(client_ip=client, count=3)], shared=shared, remedy="ban", force=True)


def test_edges_are_not_rate_limited():
    with pytest.raises(HeliosError, match="count visitors together"):
        draft("guessing", guesses(60, client_ip="172.70.1.1"), remedy="limit")


def test_a_log_that_is_cut_to_networks_bans_networks():
    usual = [Request(client_ip=f"192.0.{n}.0") for n in range(5)]
    assert "203.0.113.0/24" in draft("injection", [attack(client_ip="203.0.113.0")], usual=usual).text
    assert "203.0.113.0/32" in draft("injection", [attack(client_ip="203.0.113.0")]).text


def test_nothing_is_denied_for_being_unused_in_a_log_without_visitors():
    with pytest.raises(HeliosError, match="too few normal requests"):
        draft("probing", [attack(path=f"/{n}.php") for n in range(30)], usual=[], remedy="deny")


def test_clients_that_are_logged_by_name_cannot_be_banned():
    with pytest.raises(HeliosError, match=r"no addresses of the clients\.$"):
        draft("intrusion", guesses(1, client_ip="h1.evil.example"))


def test_a_ban_says_when_it_ends():
    rule = draft("injection", [attack()], "nginx")
    assert f"# It ends by itself at {iso(NOW + 86_400)}." in rule.text
    assert any("--ban-for" in note for note in rule.notes)


def test_a_bans_length_chooses_the_ban_and_has_bounds():
    assert draft("guessing", guesses(60), ban_s=60).remedy == "ban"
    for wrong in ({"ban_s": 0}, {"ban_s": 10**10}, {"ban_s": 60, "remedy": "limit"}):
        with pytest.raises(SettingsError, match="from 1s to 365d"):
            draft("guessing", guesses(60), **wrong)


def test_an_unknown_remedy_is_a_usage_error():
    with pytest.raises(SettingsError, match="Choose one of deny, limit, ban"):
        draft("flood", [attack()], remedy="tarpit")
