"""Guessing: repeated tries at a login, by one client or spread thinly over many."""

from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.clients import MEMORY_S, Client
from helios_stream.analysis.incidents.incident import Incident, Incidents
from helios_stream.analysis.incidents.kind_table import GUESSING
from helios_stream.analysis.incidents.kinds.guessers import FAILING, PASSING, UNCOUNTED, Guesser, Login
from helios_stream.analysis.incidents.kinds.login_tries import ONWARDS, Try
from helios_stream.analysis.incidents.known.logins import INSIDE, OUTSIDE
from helios_stream.analysis.incidents.limits import MINUTE_S, make_room
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import page_key
from helios_stream.analysis.incidents.wording import has_statuses, where, who
from helios_stream.analysis.wording import counted, printable

GOT_IN = "got in"  # A fact of the incident.

_ONWARD_S = MINUTE_S  # A login leads on at once.
# A success after a failure or two is a guess only at a login that such clients hardly ever pass. The client
# must also have the name of a tenth of the guessers, or of any if it skips the form that users come from.
_LIKE_THE_GUESSERS, _FEW_PASSES = 0.1, 2
_MOST_LOGINS, _MOST_GUESSERS, _MOST_WAITING = 200, 5000, 500


def summary(incident: Incident) -> str:
    if not has_statuses(incident):
        outcome = "The log does not say how they were answered."
    elif incident.severity == "low":
        outcome = "Nothing shows that the login exists."
    else:
        got_in = incident.facts.get(GOT_IN, 0)
        outcome = {0: "None seems", 1: "One seems"}.get(got_in, f"{got_in} seem") + " to have got in."
    guesses = counted(incident.requests, "guess", "guesses")
    return f"{who(incident)} made {guesses} at {where(incident)}. {outcome}"


class Success(NamedTuple):
    """A try that seems to have worked."""

    signal: Signal
    guessing: str  # The id of the incident.
    failures: int
    usual_status: int
    is_spread: bool


@dataclass(slots=True)
class Guessing:
    logins: dict[str, Login] = field(default_factory=dict)
    guessers: dict[str, Guesser] = field(default_factory=dict)  # By login and client.

    def see(self, signal: Signal, found: Try, client: Client, incidents: Incidents) -> Success | None:
        key = f"{found.login} {client.key}"
        guesser = self.guessers.get(key)
        if guesser is None or signal.first_s - guesser.last_s > MEMORY_S:
            if found.has_passed and not signal.login and found.login not in self.logins:
                return None  # Any form, at which nobody has failed.
            make_room(self.guessers, _MOST_GUESSERS, lambda one: (one.is_accused, one.last_s))
            guesser = self.guessers[key] = Guesser(found.login, client.is_shared)
        guesser.last_s, guesser.is_linked, client.last_login = signal.last_s, signal.is_linked, key
        if guesser.incident and guesser.incident not in incidents.open:
            guesser.held, guesser.listed = guesser.held[guesser.listed :], 0
            guesser.incident, guesser.is_accused = "", False

        is_let_in = guesser.is_let_in(signal, found)
        if not (is_let_in or found.has_passed):
            self._count_try(key, signal, found, client, incidents)
            return None
        if guesser.is_accused and 2 * signal.requests >= guesser.failures:
            guesser.is_accused = False  # Some programs are challenged before each request.
        elif is_let_in and (success := self._success(signal, guesser, client, incidents)):
            return success
        if not guesser.is_accused:
            self._pass(key, client, incidents)
        return None

    def follow(self, signal: Signal, client: Client, incidents: Incidents) -> Success | None:
        """Take what a client is served after a try. To go on into the site shows that the try passed."""
        key, page = client.last_login, page_key(signal.path)
        guesser = self.guessers.get(key)
        if guesser is None or signal.first_s - guesser.last_s > _ONWARD_S:
            client.last_login = ""
        elif page == guesser.login and signal.method != "POST" and guesser.is_challenged:
            return self.see(signal, Try(page, has_passed=True), client, incidents)
        elif guesser.is_undecided and _is_onwards(page, guesser, client):
            return self._go_on(key, page, client, incidents)
        elif client.is_browser and guesser.counts_as == FAILING and not guesser.is_accused:
            self._acquit(key, UNCOUNTED, incidents)
        return None

    def _go_on(self, key: str, page: str, client: Client, incidents: Incidents) -> Success | None:
        guesser = self.guessers[key]
        if not guesser.is_accused:
            self._pass(key, client, incidents)
        elif INSIDE.search(page) and (last := guesser.held[-1]).status in ONWARDS:
            guesser.is_undecided = False
            guesser.statuses[last.status] -= 1
            return self._success(replace(last, requests=1), guesser, client, incidents)
        return None

    def _count_try(self, key: str, signal: Signal, found: Try, client: Client, incidents: Incidents) -> None:
        guesser = self.guessers[key]
        if guesser.has_passed and guesser.is_challenged:
            return
        login = self._login(guesser)
        guesser.hold(signal, found)
        if guesser.is_accused or guesser.has_tried_enough(found, client.is_browser):
            incident = _list(guesser, incidents)
            incident.explain("A client kept trying for longer than a person who has forgotten a password.")
            guesser.is_accused, client.accused[GUESSING.name] = True, incident.id
        if not found.may_be_spread or client.is_browser:
            return
        # A lone try that may have passed most likely did.
        login.count(guesser, FAILING if found.has_failed or guesser.tries() > 1 else PASSING)
        if guesser.counts_as == FAILING:
            make_room(login.waiting, _MOST_WAITING, int)
            login.waiting[key] = guesser.last_s
            for other in filter(None, map(self.guessers.get, login.take_attackers(guesser.last_s))):
                if other.held[other.listed :]:
                    _list(other, incidents).explain("Many clients only fail there, and load no assets.")

    def _login(self, guesser: Guesser) -> Login:
        if guesser.login not in self.logins:
            make_room(self.logins, _MOST_LOGINS, lambda one: one.clients(guesser.last_s))
            self.logins[guesser.login] = Login()
        return self.logins[guesser.login]

    def _pass(self, key: str, client: Client, incidents: Incidents) -> None:
        guesser = self.guessers[key]
        self._acquit(key, PASSING, incidents)
        self._login(guesser).note_pass(guesser, client.is_browser)
        guesser.excuse_slips()

    def _acquit(self, key: str, counts_as: int, incidents: Incidents) -> None:
        guesser = self.guessers[key]
        login = self._login(guesser)
        login.count(guesser, counts_as)
        login.waiting.pop(key, None)
        if incident := incidents.open.get(guesser.incident):
            incidents.take_back(incident, guesser.held[: guesser.listed])
        guesser.incident, guesser.listed = "", 0

    def _success(
        self, signal: Signal, guesser: Guesser, client: Client, incidents: Incidents
    ) -> Success | None:
        incident = incidents.open.get(guesser.incident)
        if incident is None:
            return None
        may_be_a_user = client.is_browser or guesser.has_passed
        if not guesser.is_accused and (
            may_be_a_user or not _is_one_of_them(signal, self._login(guesser), incident)
        ):
            return None
        usual_status = max(guesser.statuses, key=guesser.statuses.__getitem__)
        return Success(signal, incident.id, guesser.failures, usual_status, not guesser.is_accused)


def _is_onwards(page: str, guesser: Guesser, client: Client) -> bool:
    """A script may fetch the front page for a cookie, but a browser goes there because it was let in."""
    return client.is_browser if page == "/" else not (guesser.login.startswith(page) or OUTSIDE.search(page))


def _is_one_of_them(signal: Signal, login: Login, incident: Incident) -> bool:
    """Whether a client that loads no assets, and passes after a failure or two, is part of the attack."""
    passes = login.passes_without_assets if signal.is_linked else login.passes_without_link
    if passes.at(signal.last_s) >= _FEW_PASSES:
        return False
    recent = [one for one in incident.clients.values() if signal.first_s - one.last_s <= MEMORY_S]
    namesakes = sum(one.agent == signal.agent for one in recent) - 1
    skips_the_form = login.has_linked_users and not signal.is_linked
    return namesakes >= (1 if skips_the_form else _LIKE_THE_GUESSERS * len(recent))


def _list(guesser: Guesser, incidents: Incidents) -> Incident:
    """Put a guesser's new tries into its login's incident."""
    incident = incidents.open.get(guesser.incident) or incidents.sharing(GUESSING, [guesser.login])
    incident = incident or incidents.start(GUESSING, signs.GUESSES, guesser.held[guesser.listed])
    incident.add_keys([guesser.login])
    for signal in guesser.held[guesser.listed :]:
        incident.add(signal, guesser.is_shared)
    guesser.incident, guesser.listed = incident.id, len(guesser.held)
    if guesser.has_reached:
        incident.raise_to("medium", f"The login {printable(guesser.held[-1].path)} seems to exist.")
    return incident
