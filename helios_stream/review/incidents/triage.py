"""Acknowledging, closing and reopening incidents, in a file or on the topic alike."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

from helios_stream.analysis.incidents.triage import Triage
from helios_stream.errors import SettingsError
from helios_stream.logs.advice import shown
from helios_stream.review.incidents.index import Listed

NEW = "new"
STATES = (NEW, "acknowledged", "closed")


class TriageStore(Protocol):
    def triage(self) -> list[Triage]: ...

    def set_triage(self, incident_id: str, triage: Triage | None) -> None: ...


class Standing(NamedTuple):
    """An incident is new again after a `lapse`: what it has done since the `triage`."""

    state: str
    triage: Triage | None = None
    lapse: str | None = None

    def sentence(self) -> str:
        if self.triage is None:
            return ""
        who = f"{self.triage.state.capitalize()} by {self.triage.author} at {self.triage.created:%F %R} UTC"
        return f"{who}{f', but it {self.lapse} since' * bool(self.lapse)}. {self.triage.note}".rstrip()


class Standings:
    def __init__(self, triage: Iterable[Triage] = ()) -> None:
        self._triage = {one.incident: one for one in triage}

    def of(self, incident: Listed) -> Standing:
        if (triage := self._triage.get(incident.id)) is None:
            return Standing(NEW)
        lapse = triage.lapse(incident.severity, incident.last_s)
        return Standing(NEW if lapse else triage.state, triage, lapse)


def set_state(
    store: TriageStore, incident: Listed, state: object, author: object, note: object
) -> Triage | None:
    """`new` takes the triage back. Raises SettingsError for a wrong value."""
    if state not in STATES:
        raise SettingsError(
            f"There is no state '{shown(str(state), 40)}'. Choose one of {', '.join(STATES)}."
        )
    seen = {"severity": incident.severity, "last_seen": datetime.fromtimestamp(incident.last_s, UTC)}
    given = {
        "state": state,
        "author": author,
        "note": note or "",
        "created": datetime.now(UTC).replace(microsecond=0),
    }
    triage = None if state == NEW else Triage.from_dict({"incident": incident.id} | seen | given)
    store.set_triage(incident.id, triage)
    return triage
