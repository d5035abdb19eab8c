"""The token, the Host check and the cross-site check. Every server here listens on loopback."""

import pytest

from helios_stream.live.monitoring.endpoints import PATHS
from helios_stream.review.console import access
from helios_stream.review.console.routes import ROUTES
from tests.review.console.serving import ask, console

TOKEN = "a-long-and-secret-token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
VERDICT = {"kind": "benign", "entity": None, "pattern": {"method": "GET"}, "author": "a", "reason": "r"}
GUARDED = [(method.replace("*", "GET"), path.replace("{", "").replace("}", "")) for method, path, _ in ROUTES]


@pytest.fixture(scope="module")
def guarded(fleet):
    with console(fleet, http="0.0.0.0:6066", token=TOKEN) as url:
        yield url


def sign_in(url, **query):
    return ask(url, "/login", "POST", {"Origin": url}, form={"token": TOKEN}, **query)


@pytest.mark.parametrize(
    ("address", "token"), [("0.0.0.0:6066", None), ("[::]:6066", ""), ("helios.example:6066", None)]
)
def test_off_loopback_without_a_token_only_the_probes_answer(fleet, caplog, address, token):
    with console(fleet, http=address, token=token) as url:
        assert {ask(url, path, method, {"Origin": url}).status for method, path in GUARDED} == {403}
        assert {ask(url, path, headers={"Host": "pod.example"}).status for path in PATHS} == {200}
    assert "not a loopback address" in caplog.text
    assert "HELIOS_TOKEN" in caplog.text


def test_every_route_but_the_login_form_needs_the_token(guarded):
    for method, path in GUARDED:
        if not path.startswith(("/login", "/static/")):
            answer = ask(guarded, path, method, {"Origin": guarded})
            assert answer.status == (401 if path.startswith("/api/") else 303), path
            assert answer.status == 401 or answer.headers["Location"].startswith("/login?")
    assert {ask(guarded, path).status for path in (*PATHS, "/login", "/static/helios.css")} == {200}
    assert ask(guarded, "/static/../templates/login.html").status == 404
    assert ask(guarded, "/api/v1/windows", headers=BEARER | {"Host": "helios.example"}).json["windows"]


@pytest.mark.parametrize("given", ["Bearer", f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", "Bearer é", TOKEN])
def test_a_wrong_token_is_refused(guarded, given):
    assert ask(guarded, "/api/v1/windows", headers={"Authorization": given}, token=TOKEN).status == 401


def by_form(url, token, **headers):
    return ask(url, "/login", "POST", {"Origin": url} | headers, form={"token": token})


def by_header(url, token, **headers):
    return ask(url, "/api/v1/verdicts", headers={"Authorization": f"Bearer {token}"} | headers)


def by_cookie(url, cookie, host=None):
    return ask(url, "/api/v1/verdicts", headers={"Cookie": cookie} | ({"Host": host} if host else {}))


def new_session(url):
    return sign_in(url).headers["Set-Cookie"].partition(";")[0]


@pytest.mark.parametrize(("guess", "refused"), [(by_form, 403), (by_header, 401)])
def test_after_ten_wrong_tokens_a_client_must_wait_even_with_the_right_one(fleet, caplog, guess, refused):
    with console(fleet, token=TOKEN) as url:
        session = new_session(url)
        assert [guess(url, number).status for number in range(11)] == [refused] * 10 + [429]
        for answer in (by_form(url, TOKEN), by_header(url, TOKEN)):
            assert (answer.status, "Try again" in answer.text) == (429, True)
            assert 0 < int(answer.headers["Retry-After"]) <= 600
        assert (by_cookie(url, session).status, ask(url, "/healthz").status) == (200, 200)
    assert caplog.text.count("127.0.0.1 must wait") == 1


def test_clients_behind_trusted_proxies_are_told_apart_and_others_cannot_pose_as_a_proxy(fleet):
    def forwarded(chain):
        return {"X-Forwarded-For": chain}

    for proxies, other_client in (("private", 200), ("none", 429)):
        with console(fleet, token=TOKEN, trusted_proxies=proxies) as url:
            for number in range(10):
                by_header(url, number, **forwarded(f"192.0.2.{number}, 203.0.113.9:5{number}, 10.0.0.7"))
            assert by_header(url, TOKEN, **forwarded("203.0.113.9")).status == 429
            assert by_header(url, TOKEN, **forwarded("203.0.113.8:51, 10.0.0.7")).status == other_client


def test_forged_cookies_are_limited_too_and_keep_nobody_from_signing_in(fleet, guarded):
    host = guarded.removeprefix("http://")
    first, second = new_session(guarded), new_session(guarded)
    with console(fleet, token=TOKEN) as url:
        assert by_cookie(url, first, host).status == 200
        assert {by_cookie(url, f"{first}{number}", host).status for number in range(10)} == {401}
        assert [by_cookie(url, one, host).status for one in (first, second)] == [200, 401]
        assert by_cookie(url, new_session(url)).status == 200


def test_a_session_holds_on_every_worker_until_it_ends(fleet, guarded, monkeypatch):
    def status(url, cookie, host=None):
        return ask(
            url,
            "/api/v1/verdicts",
            headers={"Cookie": cookie, "Host": host or guarded.removeprefix("http://")},
        ).status

    cookie = sign_in(guarded).headers["Set-Cookie"].partition(";")[0]
    with console(fleet, token=TOKEN) as second, console(fleet, token=f"new-{TOKEN}") as changed:
        assert [status(url, cookie) for url in (guarded, second, changed)] == [200, 200, 401]
    assert status(guarded, cookie, "other.example") == 401
    assert status(guarded, cookie.replace("=", "=9")) == 401
    monkeypatch.setattr(access, "SESSION_S", -1)
    assert status(guarded, sign_in(guarded).headers["Set-Cookie"].partition(";")[0]) == 401


@pytest.mark.parametrize("target", ["//other.example", "https://other.example", "/\\other.example", "/\t/x"])
def test_signing_in_never_leads_to_another_site(guarded, target):
    assert sign_in(guarded, next=target).headers["Location"] == "/"


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *[("localhost:8000", 200), ("[::1]:6066", 200), ("127.0.0.1", 200)],
        *[("rebound.example", 403), ("127.0.0.1.rebound.example", 403), ("localhost.rebound.example", 403)],
        *[("", 400), ("localhost@rebound.example", 400)],
    ],
)
def test_without_a_token_the_host_must_be_loopback(fleet, host, status):
    assert ask(fleet.url, "/api/v1/verdicts", headers={"Host": host}).status == status


@pytest.mark.parametrize(
    "headers",
    [
        *[{"Origin": "http://other.example"}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}],
        *[{"Sec-Fetch-Site": "cross-site"}, {"Sec-Fetch-Site": "same-site"}],
    ],
)
def test_writes_from_another_site_are_refused(fleet, headers):
    statuses = {ask(fleet.url, path, how, headers, VERDICT).status for how, path in GUARDED if how != "GET"}
    assert statuses == {403}


def test_what_an_old_browser_could_be_made_to_send_is_refused(fleet):
    assert ask(fleet.url, "/verdicts", "POST", form=VERDICT).status == 403
    assert ask(fleet.url, "/api/v1/verdicts", "POST", {"Content-Type": "text/plain"}, VERDICT).status == 415


def test_another_site_may_link_to_a_page_but_not_embed_it(fleet):
    def answer(destination):
        return ask(fleet.url, "/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": destination})

    assert [answer(kind).status for kind in ("document", "iframe", "image", "empty")] == [200, 403, 403, 403]
    policy = answer("document").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


def test_a_second_worker_serves_the_same_and_never_logs_the_token(fleet):
    worker = fleet.start(name="b", env={"HELIOS_TOKEN": TOKEN})
    assert ask(worker.url, "/api/v1/alerts").status == 401
    assert ask(worker.url, "/api/v1/alerts", headers=BEARER).json == ask(fleet.url, "/api/v1/alerts").json
    assert sign_in(worker.url).status == 303
    assert ask(worker.url, "/", headers={"Authorization": f"Bearer {TOKEN}\x01"}).status == 400
    worker.stop()
    assert TOKEN not in worker.log
