"""What a benign verdict would have hidden, had it been there from the start."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from helios_stream.analysis.incidents.verdicts import Request, Verdicts, is_for_incidents
from helios_stream.analysis.records import iso
from helios_stream.analysis.verdicts import Verdict
from helios_stream.analysis.wording import counted
from helios_stream.errors import HeliosError
from helios_stream.review.archive.base import Episode
from helios_stream.review.incidents.index import IncidentIndex, Listed


@dataclass(frozen=True)
class Hidden:
    """`alerts` lie wholly within a pattern. `overlapping` share some of its cells, and may go or shrink.

    `incidents` would have lost some of their requests, or all.
    """

    alerts: list[Episode]
    overlapping: list[Episode]
    incidents: list[Listed]
    stops_judging: bool  # It applies to incidents.

    @property
    def high(self) -> list[Listed]:
        return [one for one in self.incidents if one.severity == "high"]

    def sentence(self) -> str:
        parts = [counted(len(self.incidents), "incident")] * bool(self.incidents)
        parts += [counted(len(self.alerts), "alert")] * bool(self.alerts)
        perhaps = f" It overlaps {counted(len(self.overlapping), 'other alert')}." * bool(self.overlapping)
        unjudged = " Its requests will not be judged, so a login that they break into goes unseen."
        what = " and ".join(parts) or "nothing so far"
        return f"It would have hidden {what}.{perhaps}{unjudged * self.stops_judging}"

    def check(self, meant: str | None = None) -> None:
        """Raises HeliosError if it hides a high incident, other than the one that it is meant for."""
        if high := [one for one in self.high if one.id != meant]:
            raise HeliosError(
                f"The verdict was not saved, as it would hide {counted(len(high), 'high incident')}: "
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
            "overlapping_alerts": alerts(self.overlapping),
            "incidents": [one.brief() for one in self.incidents],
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
    hidden = [one for one in incidents.all if judging and _loses(one, Verdicts(judging, one.entity))]
    return Hidden(alerts, overlapping, hidden, bool(judging))


def _loses(listed: Listed, verdicts: Verdicts) -> bool:
    """An incident does not say which client asked for which path, so any pair counts."""
    if not verdicts.has_benign:
        return False
    incident = listed.whole()
    return any(
        verdicts.deciding(
            Request(client["address"], client.get("user_agent", ""), one["method"] or "", one["path"]),
            time_s=0,
            is_exposure=listed.kind == "exposure",
        )
        for one in incident["succeeded"] + incident["paths"]
        for client in incident["clients"] or [{"address": ""}]
    )
