"""The rank engine's state, apart from the cells and the alerts' history.

It is kept in the engine's table, and in the changelog as the checkpoint.
"""

from bisect import bisect_right
from collections.abc import Mapping
from statistics import median_low
from typing import Any

import orjson
from pydantic import BaseModel, ConfigDict, Field

from helios_stream.errors import SettingsError
from helios_stream.live.state.counts_message import Advance, Spans
from helios_stream.live.state.delays import Delays
from helios_stream.live.state.versioned import Checkpoint
from helios_stream.live.state.watermarks import Watermarks
from helios_stream.settings import Settings, flag
from helios_stream.settings.types import duration

_MAX_RANGES = 5000
_MAX_GAPS = 100


class Accounting(BaseModel):
    """Events since the pipeline began. `read` is the sum of the others."""

    read: int = 0
    counted: int = 0
    late: int = 0
    rejected: int = 0
    filtered: int = 0


class Window(BaseModel):
    """An open window.

    Its cells can be rebuilt from two places. `parked` is the number of messages in the changelog that hold
    its older cells. The rest are in the journal, from the offset `replay_from` on.
    """

    replay_from: int | None = None
    parked: int = 0
    is_backfill: bool = False  # Event time had already passed the window when its first event came.
    incomplete: bool = False

    # A checkpoint leaves out the fields below, as rebuilding the cells restores them.
    requests: int = 0
    filtered: int = 0
    spans: Spans = {}
    rows: list[int] = []  # The number of rows in each of the window's parts in the table.
    merged: int = 0  # How many of those parts, counted from the first, are the result of the last merge.
    opened_at: float = 0
    touched_at: float = 0


class Progress(Checkpoint):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    definition: dict[str, str]
    topic_id: str = ""  # The id of the log that the watermarks' offsets refer to.
    windows: dict[int, Window] = Field(default_factory=dict)
    published: list[tuple[int, int]] = Field(default_factory=list)  # Ranges of time, in order.
    learned: int = -1  # The start of the latest window in the history.
    draining: bool = False
    # The alias is the field's name in the stored JSON.
    accounting: Accounting = Field(default_factory=Accounting, alias="ledger")
    watermarks: Watermarks = Watermarks()
    gaps: list[tuple[int, int]] = Field(default_factory=list)  # Ranges of time from which events were lost.
    # For a partition, the start of a gap whose end is not yet known.
    lost_since: dict[int, int] = Field(default_factory=dict)
    delays: Delays = Field(
        default_factory=Delays, exclude_if=lambda one: not (one.habits or one.off_time or one.awaited)
    )

    def encode(self) -> bytes:
        fields = self.model_dump(mode="json", exclude={"windows"})
        kept = {"replay_from", "parked", "is_backfill", "incomplete"}
        windows: dict[str, Any] = {
            str(start): window.model_dump(include=kept, exclude_defaults=True)
            for start, window in self.windows.items()
        }
        return orjson.dumps(fields | {"windows": windows})

    def check(self, settings: Settings) -> None:
        """Refuse settings under which the stored counts would mean something else."""
        differences = [
            f"{flag(name)} {self.definition[name]}, not {value}"
            for name, value in definition(settings).items()
            if self.definition[name] != value
        ]
        if differences:
            raise SettingsError(
                f"The app id {settings.app_id} holds counts made with {'; '.join(differences)}. Go back to "
                "that, or choose a new --app-id, which starts afresh from the earliest offset."
            )

    def is_published(self, start: int) -> bool:
        index = bisect_right(self.published, start, key=lambda span: span[0])
        return index > 0 and start < self.published[index - 1][1]

    def publish(self, start: int, end: int) -> None:
        index = bisect_right(self.published, start, key=lambda span: span[0])
        self.published.insert(index, (start, end))
        for left in (index, index - 1):
            if 0 <= left < len(self.published) - 1 and self.published[left][1] >= self.published[left + 1][0]:
                self._join(left)
        if len(self.published) > _MAX_RANGES:
            # Join the two oldest ranges that have no open window between them. The time between them counts
            # as published from now on.
            self._join(next((i for i in range(_MAX_RANGES) if not self._has_open_after(i)), 0))

    def lose(self, partition: int) -> None:
        """Note that events after the partition's present position are gone."""
        known = self.watermarks.partitions.get(partition)
        self.lost_since.setdefault(partition, (known and known.watermark) or 0)

    def advance(self, partition: int, advance: Advance, at: float) -> None:
        if advance.after_loss:
            self.lose(partition)
        if advance.first_times and partition in self.lost_since:
            self._end_gap(partition, median_low(advance.first_times))
        self.watermarks.advance(partition, advance, at)

    def end_gaps(self, ends: Mapping[int, int], now: float) -> None:
        """End the gap of each partition that has been counted to its end.

        Usually the next event shows where a gap ends. Such a partition has no next event yet, but it cannot
        have lost anything later than `now`.
        """
        for partition in [
            one for one in self.lost_since if one in ends and self.watermarks.offset(one) >= ends[one]
        ]:
            self._end_gap(partition, int(now))

    def may_lack_events(self, start: int, end: int, margin_s: int) -> bool:
        gaps = [*self.gaps, *((since, end) for since in self.lost_since.values())]
        return any(first - margin_s < end and start <= last + margin_s for first, last in gaps)

    def _end_gap(self, partition: int, last: int) -> None:
        self.gaps.append((self.lost_since.pop(partition), last))
        if len(self.gaps) > _MAX_GAPS:
            self.gaps[:2] = [(min(gap[0] for gap in self.gaps[:2]), max(gap[1] for gap in self.gaps[:2]))]

    def _join(self, left: int) -> None:
        (start, end), (_, later_end) = self.published[left : left + 2]
        self.published[left : left + 2] = [(start, max(end, later_end))]

    def _has_open_after(self, index: int) -> bool:
        return any(self.published[index][1] <= start < self.published[index + 1][0] for start in self.windows)


def definition(settings: Settings) -> dict[str, str]:
    return {
        "topic": settings.topic or "",
        "window": duration(settings.window),
        "entity": settings.entity,
        "categories": ",".join(settings.categories),
        "metric": settings.metric,
    }
