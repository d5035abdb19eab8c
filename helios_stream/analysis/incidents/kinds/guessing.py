"""Guessing: repeated tries at a login, by one client or spread thinly over many."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from helios_stream.analysis.incidents.clients import MEMORY_S, Client
from helios_stream.analysis.incidents.incident import Incident, Incidents, Kind
from helios_stream.analysis.incidents.kinds.login_tries import ONWARDS, REJECTIONS, Try
from helios_stream.analysis.incidents.known.logins import INSIDE, WORDPRESS
from helios_stream.analysis.incidents.limits import DAY_S, HOUR_S, MINUTE_S, FadingCount, make_room
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import page_key
from helios_stream.analysis.incidents.wording import counted, has_statuses, printable, where, who

# People give up or reset their password well before this. One at a real browser gets twice the patience.
ENOUGH, ENOUGH_IF_BROWSER = 10, 20
# Tries that a monitor could send must come faster than monitors do, which is every 15 seconds at most.
_PACE_TRIES, _PACE_S = 20, 4 * MINUTE_S
# Spread guessing: this many clients that only failed and loaded no page's assets, and one for every two who
# passed. Of real users, far fewer give up. The short count finds a burst at a busy login, the long one a trickle.
_SPREAD_CLIENTS, _SPREAD_SHARE = 20, 0.5
_SHARED_WEIGHT = 0.5  # Behind a CDN, a user may fail through one edge and pass through the next.
_HALF_LIVES_S = (10 * MINUTE_S, 12 * HOUR_S)
# A success excuses a user's slips. It must not excuse more, or a guesser could log in to its own account.
_SLIPS = 5
# A login leads on at once.
_ONWARD_S = MINUTE_S
# A success after one or two failures is a guess only if the client has the name of a tenth of the guessers,
# at a login that clients without a browser hardly ever pass.
_LIKE_THE_GUESSERS, _FEW_PASSES = 0.1, 2
_MOST_LOGINS, _MOST_GUESSERS, _MOST_HELD = 200, 5000, 25
_INSIDE = re.compile(INSIDE, re.IGNORECASE)
GOT_IN = "got in"


def _summary(incident: Incident) -> str:
    outcome = "One seems to have got in." if incident.facts.get(GOT_IN) else "None seems to have got in."
    if not has_statuses(incident):
        outcome = "The log does not say how they were answered."
    elif incident.severity == "low":
        outcome = "Nothing shows that the login exists."
    return f"{who(incident)} made {counted(incident.requests, 'guess', 'guesses')} at {where(incident)}. {outcome}"


# A botnet returns to a login every day or two, and is one attack all that time.
GUESSING = Kind("guessing", 3 * DAY_S, _summary)


class Success(NamedTuple):
    """A request that seems to show that a guess worked."""

    signal: Signal
    guessing: str  # The id of the incident.
    failures: int
    usual_status: int
    is_spread: bool


def _counts() -> list[FadingCount]:
    return [FadingCount(half_life_s) for half_life_s in _HALF_LIVES_S]


@dataclass(slots=True)
class Login:
    failing: list[FadingCount] = field(default_factory=_counts)  # Clients.
    passing: list[FadingCount] = field(default_factory=_counts)
    passing_without_browser: FadingCount = field(default_factory=lambda: FadingCount(MEMORY_S))
    waiting: dict[str, int] = field(default_factory=dict)  # Failing clients in no incident, and since when.

    def spread_since_s(self, now_s: int) -> int | None:
        """How far back the failing clients belong to an attack, if there is one."""
        for failing, passing in zip(self.failing[::-1], self.passing[::-1], strict=True):
            if failing.at(now_s) >= _SPREAD_CLIENTS + _SPREAD_SHARE * passing.at(now_s):
                return now_s - 2 * failing.half_life_s
        return None


@dataclass(slots=True)
class Guesser:
    """One client at one login. The first `listed` of its `held` tries are in its incident."""

    login: str
    is_shared: bool
    last_s: int = 0
    held: list[Signal] = field(default_factory=list)
    listed: int = 0
    statuses: dict[int, int] = field(default_factory=dict)
    incident: str = ""
    is_accused: bool = False  # For its own tries, and not only as one of many.
    counts_as: int = 0  # 1 if among the login's passing clients, -1 if among its failing ones.
    exists: bool = False
    is_undecided: bool = False  # Its last try may have passed.
    is_challenged: bool = False  # Its last try was at HTTP's own login.
    has_passed: bool = False


@dataclass(slots=True)
class Guessing:
    logins: dict[str, Login] = field(default_factory=dict)
    guessers: dict[str, Guesser] = field(default_factory=dict)

    def see(self, signal: Signal, found: Try, client: Client, incidents: Incidents) -> Success | None:
        key = f"{found.login} {client.key}"
        guesser = self.guessers.get(key)
        if guesser is None or signal.first_s - guesser.last_s > MEMORY_S:
            if found.has_passed and not signal.login and found.login not in self.logins:
                return None
            make_room(self.guessers, _MOST_GUESSERS, lambda one: (one.is_accused, one.last_s))
            guesser = self.guessers[key] = Guesser(found.login, client.is_shared)
        guesser.last_s, client.last_login = signal.last_s, key
        login = self._login(found.login, signal.last_s)

        is_change = found.exists and not found.has_failed and _is_other_answer(signal, guesser)
        if is_change and guesser.is_accused and 2 * signal.requests >= sum(guesser.statuses.values()):
            guesser.is_accused = is_change = False  # Some programs are challenged before each request.
            found = found._replace(has_passed=True)
        if found.has_passed or is_change:
            success = self._success(signal, guesser, client, incidents) if is_change else None
            if not success and not guesser.is_accused:
                self._pass(key, client, incidents)
            guesser.statuses.setdefault(signal.status, 0)
            return success
        if guesser.has_passed and not found.may_be_spread and found.has_failed:
            return None

        guesser.exists, guesser.is_undecided = guesser.exists or found.exists, not found.has_failed
        guesser.is_challenged = signal.status == 401 and signal.method != "POST"
        guesser.statuses[signal.status] = guesser.statuses.get(signal.status, 0) + signal.requests
        if guesser.incident and guesser.incident not in incidents.open:
            guesser.held, guesser.listed = guesser.held[guesser.listed :], 0
            guesser.incident, guesser.is_accused = "", False
        _hold(guesser, signal)
        if guesser.is_accused or _is_enough(guesser, found, client):
            incident = _list(guesser, incidents)
            if not guesser.is_accused:
                incident.explain(
                    "One client kept trying for longer than a person who has forgotten a password."
                )
            guesser.is_accused, client.accused[GUESSING.name] = True, incident.id
        if found.may_be_spread and not client.is_browser:
            self._count_among_many(key, login, found, incidents)
        return None

    def follow(self, signal: Signal, client: Client, incidents: Incidents) -> Success | None:
        """Take what a client is served after a try. To go on into the site shows that the try passed."""
        key, page = client.last_login, page_key(signal.path)
        guesser = self.guessers.get(key)
        if guesser is None or signal.first_s - guesser.last_s > _ONWARD_S:
            client.last_login = ""
        elif page == guesser.login and signal.method != "POST" and guesser.is_challenged:
            return self.see(signal, Try(page, has_passed=True), client, incidents)
        elif guesser.is_accused:
            is_inside = _INSIDE.search(page) and not guesser.login.startswith(page) and signal.status == 200
            if guesser.is_undecided and is_inside and guesser.held[-1].status in ONWARDS:
                guesser.is_undecided, last = False, guesser.held[-1]
                guesser.statuses[last.status] -= 1
                return self._success(last._replace(requests=1), guesser, client, incidents)
        elif guesser.is_undecided and page != guesser.login and (page != "/" or client.is_browser):
            self._pass(key, client, incidents)
        elif client.is_browser:
            self._leave_the_many(key, 0, incidents)
        return None

    def _login(self, name: str, time_s: int) -> Login:
        if name not in self.logins:
            make_room(
                self.logins, _MOST_LOGINS, lambda one: one.failing[-1].at(time_s) + one.passing[-1].at(time_s)
            )
            self.logins[name] = Login()
        return self.logins[name]

    def _count_among_many(self, key: str, login: Login, found: Try, incidents: Incidents) -> None:
        guesser = self.guessers[key]
        # A lone try that may have passed most likely did.
        is_failing = found.has_failed or sum(one.requests for one in guesser.held) > 1
        _count_as(guesser, login, -1 if is_failing else 1)
        if not is_failing:
            return
        make_room(login.waiting, _MOST_GUESSERS // 10, lambda time_s: time_s)
        login.waiting[key] = guesser.last_s
        if (since_s := login.spread_since_s(guesser.last_s)) is not None:
            for other in [one for one, time_s in login.waiting.items() if time_s >= since_s]:
                if (waiting := self.guessers.get(other)) and waiting.held[waiting.listed :]:
                    incident = _list(waiting, incidents)
                    incident.explain("Many clients only fail there, and load none of a page's assets.")
            login.waiting.clear()

    def _pass(self, key: str, client: Client, incidents: Incidents) -> None:
        guesser = self.guessers[key]
        self._leave_the_many(key, 1, incidents)
        if not client.is_browser:
            self._login(guesser.login, guesser.last_s).passing_without_browser.add(1, guesser.last_s)
        guesser.held = guesser.held[: -_SLIPS - guesser.is_undecided]
        guesser.is_undecided, guesser.has_passed = False, True

    def _leave_the_many(self, key: str, counts_as: int, incidents: Incidents) -> None:
        guesser = self.guessers[key]
        login = self._login(guesser.login, guesser.last_s)
        _count_as(guesser, login, counts_as)
        login.waiting.pop(key, None)
        if incident := incidents.open.get(guesser.incident):
            for signal in guesser.held[: guesser.listed]:
                incident.take_back(signal)
            if not incident.requests:
                incidents.withdraw(incident)
        guesser.incident, guesser.listed = "", 0

    def _success(
        self, signal: Signal, guesser: Guesser, client: Client, incidents: Incidents
    ) -> Success | None:
        incident = incidents.open.get(guesser.incident)
        if incident is None or guesser.has_passed:
            return None
        if not guesser.is_accused:
            passes = self._login(guesser.login, signal.last_s).passing_without_browser.at(signal.last_s)
            recent = [one for one in incident.clients.values() if signal.first_s - one.last_s <= MEMORY_S]
            alike = sum(one.agent == signal.agent for one in recent) - 1
            if client.is_browser or passes >= _FEW_PASSES or alike < _LIKE_THE_GUESSERS * len(recent):
                return None
        usual_status = max(guesser.statuses, key=guesser.statuses.__getitem__)
        return Success(
            signal, incident.id, sum(guesser.statuses.values()), usual_status, not guesser.is_accused
        )


def _hold(guesser: Guesser, signal: Signal) -> None:
    kept = [one for one in guesser.held[-_MOST_HELD:] if signal.first_s - one.last_s <= MEMORY_S]
    guesser.listed = max(guesser.listed - (len(guesser.held) - len(kept)), 0)
    guesser.held = [*kept, signal]


def _is_enough(guesser: Guesser, found: Try, client: Client) -> bool:
    if found.needs_pace:
        return (
            sum(one.requests for one in guesser.held if guesser.last_s - one.first_s <= _PACE_S)
            >= _PACE_TRIES
        )
    return sum(one.requests for one in guesser.held) >= (ENOUGH_IF_BROWSER if client.is_browser else ENOUGH)


def _is_other_answer(signal: Signal, guesser: Guesser) -> bool:
    """Whether a client that was turned away now gets what a user gets who logs in."""
    refusals = guesser.statuses.keys() & {200, *REJECTIONS}
    if not refusals or guesser.statuses.get(signal.status):
        return False
    return signal.status in ONWARDS or (200 <= signal.status < 300 and signal.login != WORDPRESS)


def _count_as(guesser: Guesser, login: Login, counts_as: int) -> None:
    for side, counts in ((-1, login.failing), (1, login.passing)):
        if change := (counts_as == side) - (guesser.counts_as == side):
            weight = _SHARED_WEIGHT if guesser.is_shared and side < 0 else 1
            for count in counts:
                count.add(weight * change, guesser.last_s)
    guesser.counts_as = counts_as


def _list(guesser: Guesser, incidents: Incidents) -> Incident:
    """Put a guesser's new tries into its login's incident."""
    incident = incidents.open.get(guesser.incident) or incidents.sharing(GUESSING, [guesser.login])
    incident = incident or incidents.start(GUESSING, guesser.held[guesser.listed])
    incident.add_keys([guesser.login])
    for signal in guesser.held[guesser.listed :]:
        incident.add(signal, guesser.is_shared)
    guesser.incident, guesser.listed = incident.id, len(guesser.held)
    if guesser.exists:
        incident.raise_to("medium", f"The login {printable(guesser.held[-1].path)} seems to exist.")
    return incident
