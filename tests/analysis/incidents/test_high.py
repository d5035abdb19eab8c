"""What worked and what only seemed to: exposures and intrusions."""

import pytest

from helios_stream.analysis.incidents.watch import Watch
from tests.support.incidents import (
    VISITS,
    incidents_of,
    kinds_of,
    outcome,
    probes,
    request,
    signals_of,
    tries,
    visit,
)
from tests.support.traffic import HOUR

LINKED = {"referer": "https://a.example/start"}


def test_an_exposure_is_told_at_once_and_withdrawn_if_the_site_soon_shows_a_catch_all():
    first = signals_of([request(0, "/.env", 200, 3000)])
    for delay_s, is_withdrawn in [(60, True), (HOUR, False)]:
        watch = Watch("a.example")
        watch.see(first)
        (told,) = watch.open_incidents()
        watch.see(signals_of(visit(delay_s, "198.51.100.1", size=3000)))
        assert outcome(watch) == ([] if is_withdrawn else [told])


@pytest.mark.parametrize(
    ("before", "secret"),
    [
        ([request(0, "/login", 200, 7000)], request(9, "/login-app/.env", 200, 7010)),
        ([request(0, "/news/item/a", 200, 7000)], request(9, "/news/item/db.sql", 200, 7010)),
        ([request(0, "/.aws/credentials", 200, 700)], request(9, "/.env", 200, 700)),
        (
            [*visit(0, "198.51.100.1", size=900), *probes(status=200, size=900, name="wp-")],
            request(20, "/.env", 200, 4700),
        ),
        ([], request(9, "/.env", 200, 90_000)),
        ([], request(9, "/.env", 200, 700, method="HEAD")),
        ([], request(9, "/.env.example", 200, 700)),
        ([], request(9, "/samples/db.sql", 200, 90_000, user_agent="Googlebot/2.1")),
        (probes(), request(20, "/downloads/tool.zip", 200, 90_000)),
        ([], request(9, "/pool/b/backup-manager_0.7.14.orig.tar.gz", 200, 90_000)),
        (
            [request(n, f"/os/tool-{n}.0-1.tar.zst") for n in range(30)],
            request(40, "/os/core.db", 200, 90_000),
        ),
        (visit(0, "203.0.113.9"), request(9, "/manual/.env", 200, 700, **LINKED)),
        ([], request(9, "/acme/app/raw/main/.npmrc", 200, 700)),
        ([request(0, "/", 200, 230, method="HEAD")], request(9, "/.env", 200, 232)),
    ],
    ids=[
        "prefix",
        "wildcard",
        "block page",
        "handshake",
        "too long",
        "head",
        "template",
        "crawler",
        "download",
        "package",
        "mirror",
        "sample",
        "code host",
        "only headers",
    ],
)
def test_what_is_no_exposure(before, secret):
    assert "high exposure" not in kinds_of([request(0, "/gone"), *before, secret])


def test_a_faked_referrer_or_a_copy_does_not_hide_an_exposure():
    faked = {"referer": "https://a.example/"}
    lines = [
        request(0, "/gone"),
        *(request(1, path, 200, 700, **faked) for path in ("/.env", "/.env.bak", "/.env.old")),
    ]
    assert [len(one["succeeded"]) for one in incidents_of(lines)] == [3]


def test_a_lockout_is_no_success():
    guesses = tries(0, 30, 200, "/wp-login.php")
    assert kinds_of(guesses + tries(40, 1, 302, "/wp-login.php")) == ["high intrusion", "medium guessing"]
    (guessing,) = incidents_of(guesses + tries(40, 20, 302, "/wp-login.php"))
    assert guessing["summary"].endswith("None seems to have got in.")


def test_a_user_who_slips_during_an_attack_is_left_out_of_it():
    attack = [line for n in range(40) for line in tries(10 * n, 2, client=f"198.18.0.{n}")]
    user = {"client": "198.51.100.7", "user_agent": "Mozilla/5.0 Safari"}
    (incident,) = incidents_of(attack + tries(500, 3, **user) + tries(510, 1, 200, **user))
    assert (incident["kind"], incident["client_count"], incident["requests"]) == ("guessing", 40, 80)


@pytest.mark.parametrize(
    ("path", "others", "is_intrusion"),
    [
        ("/img/x.php", [], True),
        ("/img/x.php", visit(50, "198.51.100.1", "/img/x.php"), False),
        ("/img/x.php", [visit(200, "198.51.100.1")[1] | {"path": "/img/x.php"}], False),
        ("/wp-admin/admin-ajax.php", [], False),
        ("/uploads/index.php", [], True),
        ("/shop/index.php", visit(50, "198.51.100.1", "/shop/"), False),
        (
            "/edit.php",
            [request(115, "/a.css", 200, **LINKED), request(116, "/edit.php", 200, **LINKED)],
            False,
        ),
    ],
    ids=["new", "used before", "linked soon after", "stock", "index", "index of a page", "by a link"],
)
def test_a_script_is_an_intrusion_only_if_it_is_new(path, others, is_intrusion):
    lines = VISITS + others + probes(100) + tries(120, 4, 200, path)
    assert ("high intrusion" in kinds_of(lines)) == is_intrusion


@pytest.mark.parametrize("path", ["/.git/config", "/backup.sql", "/wp-config.php.bak"])
@pytest.mark.parametrize("disguise", [LINKED, {"user_agent": "Googlebot/2.1"}], ids=["referrer", "crawler"])
def test_a_disguise_does_not_clear_a_secret_for_those_who_come_later(path, disguise):
    first = [request(0, "/", 200, 20_000), request(1, path, 200, 700, **disguise)]
    assert kinds_of([*first, request(HOUR, path, 200, 700, client="203.0.113.10")]) == ["high exposure"]


def test_a_browser_that_looks_for_a_repository_does_not_clear_it():
    page, asset = visit(0, "198.51.100.1")
    assert kinds_of([page, asset, asset | {"path": "/.git/config", "timestamp": page["timestamp"] + 1}]) == [
        "high exposure"
    ]


def test_a_repositorys_objects_count_whatever_their_size():
    objects = [request(9 + n, f"/.git/objects/ab/{n:038x}", 200, 4200 + 10 * n) for n in range(100)]
    (incident,) = incidents_of([request(0, "/gone"), *visit(0, "198.51.100.1", size=4500), *objects])
    assert (incident["kind"], incident["requests"]) == ("exposure", 100)


def test_what_proves_to_be_the_front_page_leaves_an_exposure_wholly():
    lines = [request(0, "/.git/config", 200, 264), request(1, "/.env", 200, 3000)]
    lines += [request(2, "/.env", 200, 3000, client="203.0.113.10"), request(3, "/gone")]
    (incident,) = incidents_of(lines + visit(60, "198.51.100.1", size=3000))
    assert (incident["summary"], incident["requests"]) == ("203.0.113.9 downloaded /.git/config.", 1)
    assert ".env" not in str(incident)


def test_logging_in_again_and_again_or_once_before_hides_no_intrusion():
    guesses = tries(10, 30, 200, "/login")
    again = [
        line
        for n in range(8)
        for line in (*tries(60 + 9 * n, 1, 302, "/login"), request(61 + 9 * n, "/admin/", 200))
    ]
    earlier = tries(0, 1, 200, "/login") + tries(5, 1, 302, "/login")
    for lines in (guesses + again, earlier + guesses + again[:1]):
        assert kinds_of(lines) == ["high intrusion", "medium guessing"]


@pytest.mark.parametrize(("referrer", "is_intrusion"), [({}, True), (LINKED, False)])
def test_one_of_many_guessers_with_changing_names_gets_in_unless_it_is_like_the_users(referrer, is_intrusion):
    users = [line for n in range(5) for line in tries(n, 1, 200, client=f"198.51.100.{n}", **LINKED)]
    attack = [
        line
        for n in range(90)
        for line in tries(60 + 9 * n, 2, client=f"198.18.0.{n}", user_agent=f"name {n % 30}")
    ]
    last = tries(900, 2, user_agent="name 3", **referrer) + tries(
        910, 1, 200, user_agent="name 3", **referrer
    )
    failed = tries(0, 1, client="198.51.100.0", **LINKED)
    assert ("high intrusion" in kinds_of(failed + users + attack + last)) == is_intrusion


def test_a_device_that_waits_for_consent_is_no_guesser():
    polls = [tries(5 * n, 1, 400 if n < 40 else 200, "/oauth/token")[0] for n in range(41)]
    assert kinds_of(polls) == []
    assert kinds_of(tries(0, 40, 400, "/oauth/token")) == ["medium guessing"]


def test_a_login_and_each_shell_are_told_apart():
    lines = (
        VISITS
        + tries(100, 30)
        + tries(140, 1, 200)
        + tries(150, 4, 200, "/a.php")
        + tries(160, 5, 200, "/b.php")
    )
    assert [
        one["summary"][12:].split(". ")[0] for one in incidents_of(lines) if one["kind"] == "intrusion"
    ] == [
        "seems to have logged in at /api/login after 30 failed tries.",
        "attacked the site and then ran /a.php 4 times",
        "attacked the site and then ran /b.php 5 times",
    ]


def test_more_high_incidents_than_may_be_open_are_all_told():
    lines = [request(1 + n, f"/db{n}.sql", 200, 1000 + 300 * n, client=f"198.18.0.{n}") for n in range(120)]
    incidents = incidents_of([request(0, "/gone"), *lines])
    assert [one["status"] for one in incidents] == ["ended"] * 20 + ["open"] * 100
