"""What a benign verdict would have hidden, had it been there from the start."""

import re
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from typing import Any

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.known.secrets import SURE_SECRET
from helios_stream.analysis.incidents.verdicts import Request, Verdicts, is_for_incidents
from helios_stream.analysis.records import iso
from helios_stream.analysis.verdicts import Verdict
from helios_stream.analysis.wording import counted
from helios_stream.errors import HeliosError
from helios_stream.review.archive.base import Episode
from helios_stream.review.incidents.index import IncidentIndex, Listed


@dataclass(frozen=True)
class Hidden:
    """`alerts` and `incidents` lie wholly within a pattern. The overlapping ones may shrink, split or go."""

    alerts: list[Episode]
    overlapping_alerts: list[Episode]
    incidents: list[Listed]
    overlapping_incidents: list[Listed]
    stops_judging: bool  # It applies to incidents.

    @property
    def high(self) -> list[Listed]:
        return [one for one in self.incidents + self.overlapping_incidents if one.severity == "high"]

    def sentence(self) -> str:
        def both(incidents: Sized, alerts: Sized) -> str:
            counts = {"incident": len(incidents), "alert": len(alerts)}
            return " and ".join(counted(count, noun) for noun, count in counts.items() if count)

        overlap = both(self.overlapping_incidents, self.overlapping_alerts)
        whole = both(self.incidents, self.alerts) or ("nothing whole" if overlap else "nothing so far")
        return (
            f"It would have hidden {whole}."
            + f" It overlaps {overlap}, which might have shrunk, split or gone." * bool(overlap)
            + " Its requests will not be judged, so a login that they break into goes unseen."
            * self.stops_judging
        )

    def check(self, meant: str | None = None) -> None:
        """Raises HeliosError if it hides a high incident, other than the one that it is meant for."""
        if high := [one for one in self.high if one.id != meant]:
            noun = "high incident" if len(high) == len(self.high) else "other high incident"
            raise HeliosError(
                f"The verdict was not saved, as it would hide {counted(len(high), noun)}: "
                f"{high[0].id}, {high[0].summary} Narrow the pattern, or force it (--force, or force=true)."
            )

    def to_dict(self) -> dict[str, Any]:
        def alerts(episodes: Iterable[Episode]) -> list[dict[str, Any]]:
            peaks = (one.peak for one in episodes)
            return [
                {"id": one.id, "entity": one.entity, "pattern": one.pattern, "window_start": iso(one.start)}
                for one in peaks
            ]

        return {
            "alerts": alerts(self.alerts),
            "overlapping_alerts": alerts(self.overlapping_alerts),
            "incidents": [one.brief() for one in self.incidents],
            "overlapping_incidents": [one.brief() for one in self.overlapping_incidents],
        }


def hidden_by(verdicts: Sequence[Verdict], episodes: Iterable[Episode], incidents: IncidentIndex) -> Hidden:
    benign = [one for one in verdicts if one.kind == "benign"]
    alerts, overlapping = [], []
    for episode in episodes:
        labels = episode.peak.pattern
        patterns = [one.pattern for one in benign if one.entity in (None, episode.peak.entity)]
        if any(one.items() <= labels.items() for one in patterns):
            alerts.append(episode)
        elif any(len(one.keys() & labels) == len(one.items() & labels.items()) > 0 for one in patterns):
            overlapping.append(episode)
    judging = [one for one in benign if is_for_incidents(one.pattern)]
    matches = {one.id: _matches(one, Verdicts(judging, one.entity)) for one in incidents.all if judging}
    touched = {name for name, found in matches.items() if True in found}
    whole = [one for one in incidents.all if matches.get(one.id) == {True}]
    # A shell or a login is seen only because its client was known as an attacker.
    partly = [
        one
        for one in incidents.all
        if matches.get(one.id) != {True}
        and (one.id in touched or (touched.intersection(one.related) and not _is_sure(one)))
    ]
    return Hidden(alerts, overlapping, whole, partly, bool(judging))


def _is_sure(listed: Listed) -> bool:
    """Whether it is an exposure whoever asks."""
    return listed.sign is signs.SERVED and all(re.search(SURE_SECRET, path.lower()) for path in listed.paths)


def _matches(listed: Listed, verdicts: Verdicts) -> set[bool]:
    """Whether they match, for each pair of a client and a path. An incident does not say which were sent."""
    if not verdicts.has_benign:
        return {False}
    incident, is_exposure = listed.whole(), _is_sure(listed)
    senders = [(one["address"], one.get("user_agent", "")) for one in incident["clients"]] or [("", "")]
    requests = (
        Request(address, agent, one["method"] or "", one["path"])
        for one in incident["succeeded"] + incident["paths"]
        for address, agent in senders
    )
    return {verdicts.deciding(one, 0, is_exposure) is not None for one in requests}
