"""An engineer's word that an incident is in hand, or dealt with. Unlike a verdict, it hides nothing."""

from typing import Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from helios_stream.analysis.incidents.incident import Severity, reaches
from helios_stream.analysis.verdicts import validated

VERSION = 1


class Triage(BaseModel):
    """`severity` and `last_seen` are the incident's, as the author saw it."""

    model_config = ConfigDict(frozen=True)

    incident: str = Field(min_length=1, max_length=64)
    state: Literal["acknowledged", "closed"]
    severity: Severity
    last_seen: AwareDatetime
    author: str = Field(min_length=1, max_length=256)
    note: str = Field(default="", max_length=2000)
    created: AwareDatetime

    def lapse(self, severity: Severity, last_s: int) -> str | None:
        """Why it no longer holds for the incident as it is now, or None if it does."""
        if not reaches(self.severity, severity):
            return f"has risen to {severity}"
        return "has gone on" if self.state == "closed" and last_s > self.last_seen.timestamp() else None

    def to_dict(self) -> dict[str, Any]:
        return {"version": VERSION, **self.model_dump(mode="json")}

    @classmethod
    def from_dict(cls, fields: object) -> Self:
        """Raises SettingsError for wrong fields, and HeliosError for a newer version."""
        return validated(cls, fields, VERSION, "triage")
