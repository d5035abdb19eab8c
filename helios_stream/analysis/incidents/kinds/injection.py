"""Injection: attack text in the path or the query."""

from dataclasses import dataclass, field

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.clients import MEMORY_S, Client
from helios_stream.analysis.incidents.incident import Incident, Incidents, tool_key
from helios_stream.analysis.incidents.kind_table import INJECTION
from helios_stream.analysis.incidents.known.attack_text import ATTACK_TEXT, OWN
from helios_stream.analysis.incidents.known.path_shapes import ASSET
from helios_stream.analysis.incidents.limits import HOUR_S, make_room, put_latest
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Answer, Site, page_key
from helios_stream.analysis.incidents.wording import has_statuses, where, who
from helios_stream.analysis.wording import counted, printable

# A reader may paste a payload or two into a search. Finding a hole takes more.
ENOUGH = 5
# A browser that uses the site's own forms, or a crawler that follows poisoned links, needs this many.
ENOUGH_IF_FOLLOWING = 20
# Worms send the same few payloads to every site's front page, which ignores them. There medium takes more.
ENOUGH_AT_FRONT_PAGE = 10
# Spread over clients: so many requests to one page in an hour, with so many different payloads.
_SPREAD_REQUESTS, _SPREAD_PAYLOADS, _SPREAD_S = 20, 3, HOUR_S
_MOST_SUSPECTS = 2000
_MOST_PAGES = 50
_REACHED, _AIMED = "reached", "aimed"


def summary(incident: Incident) -> str:
    kinds = sorted(
        (kind for kind in (*ATTACK_TEXT, OWN) if kind in incident.facts), key=incident.facts.__getitem__
    )
    named = " and ".join(kinds[:-3:-1]) if len(kinds) < 3 else f"{kinds[-1]}, {kinds[-2]} and other"
    requests, reached = counted(incident.requests, "request"), incident.facts.get(_REACHED)
    sent = f"{who(incident)} sent {requests} with {named} injection to {where(incident)}."
    if not has_statuses(incident):
        return sent
    if not reached:
        return f"{sent} None went to pages that the site serves."
    return f"{sent} {reached:,} went to pages that the site serves. A log cannot show whether any worked."


@dataclass(slots=True)
class Attempt:
    signal: Signal
    is_shared: bool
    has_reached: bool  # It went to a page that the site serves.


@dataclass(slots=True)
class Injection:
    suspects: dict[str, list[Attempt]] = field(default_factory=dict)
    # For the latest served pages, their latest attempts and who made them.
    recent: dict[str, list[tuple[str, Signal]]] = field(default_factory=dict)

    def see(self, signal: Signal, answer: Answer, client: Client, site: Site, incidents: Incidents) -> None:
        """Take a signal with attack text."""
        is_page = signal.shape != ASSET and answer is not Answer.CATCH_ALL
        attempt = Attempt(signal, client.is_shared, is_page and bool(site.page(signal.path)))
        if incident := incidents.of_client(INJECTION, client):
            _add(incident, attempt)
            if answer is Answer.CATCH_ALL:
                incident.explain("Some got the site's catch-all page, so a 200 does not show that it worked.")
            return
        if client.key not in self.suspects:
            make_room(self.suspects, _MOST_SUSPECTS, lambda held: held[-1].signal.last_s)
        since_s = signal.first_s - MEMORY_S
        held = [one for one in self.suspects.get(client.key, []) if one.signal.last_s >= since_s]
        self.suspects[client.key] = held = [*held, attempt]
        is_following = bool(signal.crawler) or (signal.is_linked and client.is_browser)
        if sum(one.signal.requests for one in held) >= (ENOUGH_IF_FOLLOWING if is_following else ENOUGH):
            client.accused[INJECTION.name] = self._accuse([client.key], incidents).id
        elif attempt.has_reached and not (signal.is_linked or signal.crawler):
            self._look_for_spread(signal, client, incidents)

    def _look_for_spread(self, signal: Signal, client: Client, incidents: Incidents) -> None:
        earlier = self.recent.get(signal.path, [])[-_SPREAD_REQUESTS:]
        alike = [one for one in earlier if signal.first_s - one[1].last_s <= _SPREAD_S]
        alike.append((client.key, signal))
        put_latest(self.recent, signal.path, alike, _MOST_PAGES)
        payloads = {(key, one.attack_chars) for key, one in alike}
        # A link that many people follow gives each of them one payload, and all much the same.
        is_varied = (
            max(len({chars for _, chars in payloads}), len(payloads) - len(dict(alike))) >= _SPREAD_PAYLOADS
        )
        if sum(one.requests for _, one in alike) >= _SPREAD_REQUESTS and is_varied:
            keys = [key for key in dict(alike) if key in self.suspects]
            self._accuse(keys, incidents).explain("Some of its clients each send only a little.")

    def _accuse(self, keys: list[str], incidents: Incidents) -> Incident:
        """Attacks on the same page are one incident, and so is one tool that goes on from a new address."""
        held = [attempt for key in keys for attempt in self.suspects.pop(key)]
        pages = [page_key(one.signal.path) for one in held]
        first = held[0].signal
        incident = incidents.sharing(INJECTION, pages) or incidents.continued_by(INJECTION, first)
        incident = incident or incidents.start(INJECTION, signs.PAYLOADS, first)
        incident.add_keys([tool_key(first)])
        incident.explain("The text has the syntax of an attack, and not just its words.")
        for attempt in held:
            _add(incident, attempt)
        return incident


def _add(incident: Incident, attempt: Attempt) -> None:
    signal = attempt.signal
    incident.add(signal, attempt.is_shared)
    incident.count_fact(signal.attack, signal.requests)
    if attempt.has_reached or incident.severity == "low":
        incident.add_keys([page_key(signal.path)])
    if attempt.has_reached:
        incident.count_fact(_REACHED, signal.requests)
        incident.count_fact(_AIMED, signal.requests * (page_key(signal.path) != "/"))
        if incident.facts[_AIMED] >= ENOUGH or incident.facts[_REACHED] >= ENOUGH_AT_FRONT_PAGE:
            incident.raise_to(
                "medium", f"It aims at {printable(signal.path)}, which is a real page of the site."
            )
