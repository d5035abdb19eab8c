"""The requests behind a finding, in brief."""

from dataclasses import asdict, dataclass
from typing import Any

from helios_stream.analysis.records import iso
from helios_stream.review.finding import Finding
from helios_stream.review.incidents.index import Listed

TITLES = {"client_ip": "Clients", "path": "Paths", "user_agent": "User agents", "status": "Statuses"}
TOP, MOST_SAMPLES = 8, 5
VALUE_CHARS, LINE_CHARS = 500, 2000


@dataclass(frozen=True)
class Count:
    value: str | None  # None where the log has none.
    requests: int


@dataclass(frozen=True)
class Top:
    distinct: int
    values: list[Count]


@dataclass(frozen=True)
class Sample:
    source: str
    line: str


@dataclass(frozen=True)
class Evidence:
    """`requests` have the pattern, out of the `entity_requests` that were read. `gaps` say what was not."""

    finding: Finding
    requests: int
    entity_requests: int
    top: dict[str, Top]
    samples: list[Sample]
    gaps: list[str]

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(self)
        del fields["finding"]
        return identity(self.finding) | {"partial": bool(self.gaps)} | fields


def identity(subject: Finding | Listed) -> dict[str, Any]:
    """How JSON says what it is about."""
    if isinstance(subject, Listed):
        return {"entity": subject.entity, "incident": subject.id}
    return {"entity": subject.entity, "pattern": subject.pattern, "window_start": iso(subject.start)}
