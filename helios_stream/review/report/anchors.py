"""Links within the report. An anchor depends on its subject alone, so it survives a new scan."""

import hashlib
from collections.abc import Iterable

from helios_stream.review.archive.index import Alert
from helios_stream.review.finding import Finding
from helios_stream.review.incidents.index import Listed


class Anchors:
    """There is a link only to what is `included`."""

    def __init__(self, alerts: Iterable[Alert]) -> None:
        self.included: set[str] = set()
        self._episodes = {(one.id, one.since): anchor(one.start, one.entity, one.pattern) for one in alerts}

    def window(self, start: int) -> str | None:
        return self._link(anchor(start))

    def entity(self, entity: str, start: int) -> str | None:
        return self._link(anchor(start, entity))

    def finding(self, finding: Finding | Alert) -> str | None:
        """An alert has one page, for all of its windows."""
        own = self._episodes.get((finding.id, finding.since), "") if isinstance(finding, Alert) else ""
        return self._link(own) or self.entity(finding.entity, finding.start)

    def incident(self, incident: Listed) -> str | None:
        return self._link(incident_anchor(incident))

    def _link(self, name: str) -> str | None:
        return f"#{name}" if name in self.included else None


def anchor(start: int, entity: str = "", pattern: dict[str, str] | None = None) -> str:
    subject = ascii([start, entity, sorted((pattern or {}).items())])
    return "v" + hashlib.sha256(subject.encode()).hexdigest()[:10]


def incident_anchor(incident: Listed) -> str:
    return f"incident-{incident.id}"
