"""Which requests are tries at a login, and what their answers mean.

A login is known by its name or by its ways: visitors send it one POST or two, and it refuses with 401 or
shows its form again.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from helios_stream.analysis.incidents.clients import Client
from helios_stream.analysis.incidents.kind_table import GUESSING, INTRUSION
from helios_stream.analysis.incidents.known.logins import API, TOKEN, WORDPRESS
from helios_stream.analysis.incidents.limits import make_room, put_latest
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Answer, Site, page_key

ONWARDS = (302, 303)  # How a form sends a user on.
REJECTIONS = (400, 401, 403, 422)  # How a login that exists says no.

# Monitors call every 15 seconds at most. A device that waits for its user's consent gets 400 every 5.
QUICK_TRIES, _MONITOR_S, _DEVICE_S = 20, 240, 90

_MOST_ENDPOINTS = 1000
_POSTERS_KEPT = 16
# Few people need a fifth try at a login. Apps and admins post far more often.
_REPEATED, _FEW_REPEATERS = 5, 0.02
# So many visitors show what an endpoint's usual answer is.
_VISITORS = 3
# A client that was served this many pages and then gets 401 has a session that ran out.
_HAD_A_SESSION = 5
# A form that comes back with an error is about as long as it was.
_FORM_AGAIN = 0.3


class Try(NamedTuple):
    """A try that has neither failed nor passed counts as a guess until its client goes on into the site."""

    login: str
    exists: bool = True
    has_failed: bool = False
    has_passed: bool = False
    within_s: int | None = None  # If a harmless program could send it, `QUICK_TRIES` must come in this time.
    may_be_spread: bool = True


@dataclass(slots=True)
class Endpoint:
    posters: int = 0
    repeaters: int = 0
    latest: dict[str, int] = field(default_factory=dict)  # The last posters, and how often each posted.
    sent_onwards: int = 0
    last_sent_onwards: str = ""
    rejected: int = 0


@dataclass(slots=True)
class Endpoints:
    """The paths that take POSTs."""

    table: dict[str, Endpoint] = field(default_factory=dict)

    def read(self, signal: Signal, answer: Answer, client: Client, site: Site) -> Try | None:
        """Take a signal that is a POST, names a login, or got 401."""
        if signal.status >= 500 or signal.status in (408, 499):
            return None
        key = page_key(signal.path)
        endpoint = self.table.get(key) or Endpoint()
        if signal.login:
            found = _at_named(signal, answer, endpoint, site)
        else:
            found = _at_unnamed(signal, answer, endpoint, client, site)
        if answer is Answer.SERVED or signal.status in ONWARDS or (found and found.exists):
            if key not in self.table:
                make_room(self.table, _MOST_ENDPOINTS, lambda one: one.posters)
                self.table[key] = endpoint
            _learn(endpoint, signal, client)
        return found


def _learn(endpoint: Endpoint, signal: Signal, client: Client) -> None:
    if signal.status >= 400:
        # A form's 400 or 403 may be the firewall's.
        endpoint.rejected += signal.status in (REJECTIONS if signal.login == API else (401, 422))
    elif not client.accused:
        before = endpoint.latest.get(client.key, 0)
        put_latest(endpoint.latest, client.key, before + signal.requests, _POSTERS_KEPT)
        endpoint.posters += not before
        is_visitor = client.is_browser or client.served >= _VISITORS
        endpoint.repeaters += is_visitor and before < _REPEATED <= before + signal.requests
        if signal.status in ONWARDS and client.key != endpoint.last_sent_onwards:
            endpoint.sent_onwards, endpoint.last_sent_onwards = endpoint.sent_onwards + 1, client.key


def _at_named(signal: Signal, answer: Answer, endpoint: Endpoint, site: Site) -> Try | None:
    status, kind, login = signal.status, signal.login, page_key(signal.path)
    if kind == WORDPRESS:  # Its two doors lead to the same accounts.
        login = login.rpartition("/")[0] + "/wp-login.php"
    is_known = site.page(signal.path) is not None
    if answer is Answer.CATCH_ALL or status in (301, 307, 308, 404, 405, 410):
        return None if kind == TOKEN or status in (307, 308) else Try(login, exists=False, has_failed=True)
    if status == 400 and kind == TOKEN:
        return Try(login, has_failed=True, within_s=_DEVICE_S)
    if status >= 400:
        return Try(login, exists=is_known or (status in REJECTIONS and kind != WORDPRESS), has_failed=True)
    if status in ONWARDS:
        exists = is_known if kind == WORDPRESS else _exists_if_redirected(signal, site)
        return Try(login, exists, within_s=None if kind == WORDPRESS else _MONITOR_S)
    if status == 200 and (kind == WORDPRESS or endpoint.sent_onwards >= _VISITORS):
        return Try(login, has_failed=True)
    if kind == TOKEN or status > 200 or (endpoint.rejected and not endpoint.sent_onwards):
        return Try(login, has_passed=True)
    return Try(login, within_s=_MONITOR_S if kind == API else None, may_be_spread=kind != API)


def _exists_if_redirected(signal: Signal, site: Site) -> bool:
    around = site.around(signal.path)
    return site.page(signal.path) is not None or around.says_not_found or not around.redirected


def _at_unnamed(signal: Signal, answer: Answer, endpoint: Endpoint, client: Client, site: Site) -> Try | None:
    status, login = signal.status, page_key(signal.path)
    is_repeated = endpoint.repeaters > _FEW_REPEATERS * endpoint.posters
    if is_repeated or signal.attack or client.accused.keys() - {GUESSING.name, INTRUSION.name}:
        return None
    if signal.method != "POST":  # HTTP's own login. Passers-by meet it too, and scripts in a page.
        is_try = not signal.is_linked and client.served < _HAD_A_SESSION
        return Try(login, has_failed=True, within_s=_MONITOR_S, may_be_spread=False) if is_try else None
    is_used = endpoint.posters >= _VISITORS
    if status == 401:  # A 403 is far more often the firewall's.
        is_try = client.served < _HAD_A_SESSION
        return Try(login, has_failed=True, within_s=None if is_used else _MONITOR_S) if is_try else None
    if status in ONWARDS and endpoint.sent_onwards < _VISITORS and not client.is_browser and login != "/":
        return Try(login, _exists_if_redirected(signal, site), within_s=_MONITOR_S, may_be_spread=False)
    if status in ONWARDS or (answer is Answer.SERVED and endpoint.rejected):
        return Try(login, has_passed=True)
    page = site.page(signal.path)
    if answer is not Answer.SERVED or client.is_browser or page is None or login == "/":
        return None
    if endpoint.sent_onwards >= _VISITORS:
        return Try(login, has_failed=True)
    is_form_again = page.size and abs(signal.size - page.size) <= _FORM_AGAIN * page.size
    return (
        Try(login, within_s=_MONITOR_S, may_be_spread=False)
        if is_form_again and not signal.has_query
        else None
    )
