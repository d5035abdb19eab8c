"""The notice that a receiver gets for one record, and when it is too old to send. No I/O, no clock."""

from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from helios_stream.live.state.watermarks import MAX_AHEAD_S
from helios_stream.settings import Settings

# A window is too old to send if it is published more than this long after it was due. If windows are longer
# than this, the limit is a window's length.
OLD_AFTER_S = 3600
GIVE_UP_AFTER_S = 24 * 3600


class Alert(BaseModel):
    """The fields that Alertmanager is given. The others pass through to the webhook."""

    model_config = ConfigDict(extra="allow")

    id: str
    pattern: dict[str, str]
    observed: int
    expected: float
    score: float
    status: str
    first_seen: AwareDatetime
    summary: str
    known_threat: bool


class Notice(BaseModel):
    """A record, without its recommendations."""

    record_schema: Literal[1] = Field(alias="schema", exclude=True)
    entity: str
    window_start: AwareDatetime
    window_end: AwareDatetime
    requests: int
    incomplete: bool
    alerts: list[Alert]

    def is_current(self, published_at: float, settings: Settings) -> bool:
        """False for a backfill's windows, and for those that stray timestamps put in the future."""
        overdue_s = published_at - self.window_end.timestamp() - settings.lateness_s
        is_ahead = self.window_start.timestamp() > published_at + MAX_AHEAD_S
        return overdue_s <= max(OLD_AFTER_S, settings.window) and not is_ahead

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")
