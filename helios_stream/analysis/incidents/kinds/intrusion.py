"""Intrusion: a guess seems to have worked, or an attacker uses a script that nobody used before."""

import re
from dataclasses import dataclass, field

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.clients import MEMORY_S, Client
from helios_stream.analysis.incidents.incident import SETTLE_S, Incident, Incidents
from helios_stream.analysis.incidents.kind_table import INTRUSION
from helios_stream.analysis.incidents.kinds.guessing import GOT_IN, Success
from helios_stream.analysis.incidents.known.logins import INSIDE
from helios_stream.analysis.incidents.known.path_shapes import SCRIPT_ENDINGS, STOCK_SCRIPT
from helios_stream.analysis.incidents.limits import make_room
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Site, is_among
from helios_stream.analysis.incidents.wording import busiest_paths, who
from helios_stream.analysis.wording import counted

# A scanner touches a script once or twice to see that it is there. Use is more, and carries input.
_REQUESTS, _WITH_INPUT = 3, 2
# Until the site has served this many requests to others, every script is new.
_LEAST_HISTORY = 50
# A client that finds more new scripts than this is walking through pages that visitors seldom open.
_MOST_NEW = 3
# A scanner tests a page with these. Whoever has a shell needs none of them.
_FUZZING = ("SQL", "script", "template")
# An answer that comes this often, and more often than failures, is a lockout or a ban that has run out.
_REPEATS = 5
_MOST_KEPT = 200
_STOCK = re.compile(STOCK_SCRIPT)

FAILURES = "failures"  # A fact of the incident.


def login_summary(incident: Incident) -> str:
    path = busiest_paths(incident.succeeded.values())[0]
    failures = counted(incident.facts[FAILURES], "failed try", "failed tries")
    return f"{who(incident)} seems to have logged in at {path} after {failures}."


def script_summary(incident: Incident) -> str:
    path, uses = busiest_paths(incident.succeeded.values())[0], counted(incident.requests, "time")
    # The console of release 1.1 tells a script from a login by the last sentence.
    return f"{who(incident)} attacked the site and then ran {path} {uses}. No visitor had used that script."


@dataclass(slots=True)
class Entry:
    """A login that may yet prove to be none."""

    incident: str
    guessing: str
    time_s: int
    status: int  # Of the success. 0 once a page behind the login has been served.
    is_spread: bool
    repeats: int
    failures: int = 0


@dataclass(slots=True)
class NewScript:
    client: str
    last_s: int
    is_the_sites: bool  # The client came by a link, or tests it as a scanner does.
    uses: list[Signal] = field(default_factory=list)
    incident: str = ""

    @property
    def with_input(self) -> int:
        return sum(one.requests for one in self.uses if one.has_query or one.method == "POST")

    @property
    def is_in_use(self) -> bool:
        return sum(one.requests for one in self.uses) >= _REQUESTS and self.with_input >= _WITH_INPUT


@dataclass(slots=True)
class Intrusion:
    entries: dict[str, Entry] = field(default_factory=dict)  # By client.
    scripts: dict[str, NewScript] = field(default_factory=dict)  # By path.

    def enter(self, success: Success, client: Client, incidents: Incidents) -> bool:
        """Return whether this is the client's first success of the day."""
        signal, earlier = success.signal, self.entries.get(client.key)
        if earlier and signal.first_s - earlier.time_s <= MEMORY_S:
            return False
        incident = incidents.start(INTRUSION, signs.LOGIN, signal)
        incident.add(signal, client.is_shared, has_succeeded=True)
        incident.count_fact(FAILURES, success.failures)
        if signal.status == success.usual_status:
            reason = "Right after this try, it was served a page that lies behind a login."
        else:
            reason = f"Its guesses got {success.usual_status}, and then one got {signal.status}."
        incident.raise_to("high", reason)
        incident.relate([success.guessing, *client.accused.values()])
        if success.is_spread:
            incident.explain("It is one of many clients that guess there under the same name.")
        incidents.open[success.guessing].count_fact(GOT_IN)
        client.accused[INTRUSION.name] = incident.id
        make_room(self.entries, _MOST_KEPT, lambda one: one.time_s)
        self.entries[client.key] = Entry(
            incident.id, success.guessing, signal.last_s, signal.status, success.is_spread, signal.requests
        )
        return True

    def look_again(self, signal: Signal, is_try: bool, client: Client, incidents: Incidents) -> None:
        """Take any signal of a client that is in `entries`, and withdraw its login if that proves false."""
        entry = self.entries[client.key]
        incident = incidents.open.get(entry.incident)
        if incident is None or signal.first_s - entry.time_s > SETTLE_S:
            return
        if is_try and signal.status == entry.status:
            entry.repeats += signal.requests
        elif is_try:
            entry.failures += signal.requests
        is_lockout = entry.status and entry.repeats >= _REPEATS and entry.repeats > entry.failures
        if is_lockout or (entry.is_spread and client.is_browser):
            incidents.withdraw(incident)
            if guessing := incidents.open.get(entry.guessing):
                guessing.count_fact(GOT_IN, -1)

    def see(self, signal: Signal, client: Client, site: Site, incidents: Incidents) -> None:
        """Take a page that is served to an attacker."""
        script, entry = self.scripts.get(signal.path), self.entries.get(client.key)
        if script and (incident := incidents.open.get(script.incident)):
            incident.add(signal, client.is_shared, has_succeeded=True)
        elif _is_new_script(signal, site):
            self._use_script(signal, client, incidents)
        if entry and (incident := incidents.open.get(entry.incident)):
            incident.add(signal, client.is_shared)  # What it did inside.
            entry.status = 0 if INSIDE.search(signal.path) and signal.method == "GET" else entry.status

    def see_visitor(self, signal: Signal, client: Client, incidents: Incidents) -> None:
        """A script that a visitor reaches from the site's own pages is the site's own."""
        if signal.is_linked and client.is_browser and (script := self.scripts.pop(signal.path, None)):
            incident = incidents.open.get(script.incident)
            if incident and signal.first_s - incident.first_s <= SETTLE_S:
                incidents.withdraw(incident)

    def _use_script(self, signal: Signal, client: Client, incidents: Incidents) -> None:
        script = self.scripts.get(signal.path)
        if script is None or script.client != client.key or signal.first_s - script.last_s > MEMORY_S:
            make_room(self.scripts, _MOST_KEPT, lambda one: (one.incident in incidents.open, one.last_s))
            script = NewScript(client.key, signal.last_s, signal.is_linked and client.is_browser)
            self.scripts[signal.path] = script
        script.last_s, script.uses = signal.last_s, [*script.uses[-2 * _REQUESTS :], signal]
        script.is_the_sites |= signal.attack in _FUZZING
        if script.is_the_sites or not script.is_in_use:
            return
        if sum(one.client == client.key and one.with_input > 0 for one in self.scripts.values()) > _MOST_NEW:
            return
        incident = incidents.start(INTRUSION, signs.NEW_SCRIPT, script.uses[0])
        incident.raise_to("high", f"The client was already in an incident of {' and '.join(client.accused)}.")
        incident.relate(client.accused.values())
        incident.explain("The script takes its input and answers, but no page links to it.")
        for use in script.uses:
            incident.add(use, client.is_shared, has_succeeded=True)
        script.incident, script.uses = incident.id, []


def _is_new_script(signal: Signal, site: Site) -> bool:
    page, path = site.page(signal.path), signal.path.lower()
    if page is None or not path.endswith(SCRIPT_ENDINGS) or site.served + site.assets < _LEAST_HISTORY:
        return False
    folder, _, name = signal.path.rpartition("/")
    is_index = name.startswith(("index.", "default.")) and site.page(folder + "/") is not None
    if _STOCK.search(path) or is_index:
        return False
    is_unused = not (page.is_linked or page.was_served_to_others(signal.address))
    has_answered = signal.size > 0 or not site.logs_sizes
    is_other_page = is_among(signal.size, site.catch_all_sizes) or is_among(signal.size, site.front_sizes)
    return is_unused and has_answered and not is_other_page
