"""The requests behind a finding, in brief."""

from dataclasses import asdict, dataclass
from typing import Any

from helios_stream.analysis.records import iso
from helios_stream.review.finding import Finding

TITLES = {"client_ip": "Clients", "path": "Paths", "user_agent": "User agents", "status": "Statuses"}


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
        return naming(self.finding) | {"partial": bool(self.gaps)} | fields


def naming(finding: Finding) -> dict[str, Any]:
    return {"entity": finding.entity, "pattern": finding.pattern, "window_start": iso(finding.start)}
