"""What is remembered of each published window: enough to list, search and find, and no more."""

from array import array
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self, cast

import orjson

from helios_stream.analysis.published import Summary
from helios_stream.analysis.records import SCHEMA
from helios_stream.review.finding import read_time

_start_of = lru_cache(1024)(read_time)


class Alert(NamedTuple):
    """In one window. `trend` holds the observed values of its timeline, and it `lasted` the last few."""

    id: str
    entity: str
    start: int
    since: int
    pattern: dict[str, str]
    observed: int
    expected: float
    score: float
    known_threat: bool
    trend: "array[float]"
    lasted: int
    is_crawler: bool


class Row(NamedTuple):
    """A record. `place` is any number by which its store finds it again."""

    start: int
    entity: str
    requests: int
    place: int
    published_s: float
    alerts: tuple[Alert, ...] = ()
    has_threat: bool = False

    @classmethod
    def of(cls, value: bytes, place: int, published_s: float) -> Self:
        """Raises ValueError, KeyError or TypeError for what is not a record."""
        is_plain = b'"alerts":[],"threats":[]' in value
        record = head_of(value, b',"mrr":') if is_plain else _checked(orjson.loads(value))
        start, entity = _start_of(str(record["window_start"])), str(record["entity"])
        if is_plain:
            return cls(start, entity, int(record["requests"]), place, published_s)
        alerts = tuple(
            Alert(
                *(one["id"], entity, start, _start_of(one["first_seen"]), one["pattern"]),
                *(one["observed"], one["expected"], one["score"], one["known_threat"]),
                array("f", [point["observed"] for point in one["timeline"]]),
                sum(point["window_start"] >= one["first_seen"] for point in one["timeline"]),
                bool(one.get("declared_crawler")),
            )
            for one in record["alerts"]
        )
        return cls(
            start, entity, int(record["requests"]), place, published_s, alerts, bool(record["threats"])
        )


class Totals(NamedTuple):
    """From the first part of a window summary."""

    end: int
    entities: int
    requests: int
    alerts: int
    incomplete: bool


class Part(NamedTuple):
    """A part of a window summary. Only the first part has the totals, and the offsets that `Window` keeps."""

    start: int
    number: int
    place: int
    published_s: float
    totals: Totals | None
    offsets: "array[int]"

    @classmethod
    def of(cls, value: bytes, place: int, published_s: float) -> Self:
        """Raises ValueError, KeyError or TypeError for what is not a summary."""
        part = summary_facts(value)
        totals = None
        if part["part"] == 0:
            counts = int(part["entities"]), int(part["requests"]), int(part["alerts"])
            totals = Totals(read_time(part["window_end"]), *counts, part.get("incomplete", False))
        spans = part["source"]["offsets"] if "source" in part else []
        offsets = array("q", [at for one in spans for at in (one["partition"], one["first"], one["last"])])
        return cls(
            read_time(str(part["window_start"])), int(part["part"]), place, published_s, totals, offsets
        )


@dataclass(slots=True)
class Window:
    """A record costs 24 bytes here. It only grows, so it can be read while it is being filled."""

    start: int
    published_s: float
    totals: Totals = field(default_factory=lambda: Totals(0, 0, 0, 0, False))
    parts: dict[int, int] = field(default_factory=dict)
    entities: list[str] = field(default_factory=list)
    places: "array[int]" = field(default_factory=lambda: array("q"))
    requests: "array[int]" = field(default_factory=lambda: array("q"))
    alerts: list[Alert] = field(default_factory=list)
    threatened: list[str] = field(default_factory=list)
    offsets: "array[int]" = field(default_factory=lambda: array("q"))  # A partition, its first, its last.

    def ranges(self) -> dict[int, range]:
        """Where its requests are in the log topic."""
        numbers, firsts, lasts = (self.offsets[at::3] for at in range(3))
        return {
            number: range(first, last + 1) for number, first, last in zip(numbers, firsts, lasts, strict=True)
        }

    def position(self, entity: str) -> int | None:
        try:
            return self.entities.index(entity)
        except ValueError:
            return None


class Index:
    """Takes records and summaries in any order. For one writer at a time."""

    def __init__(self) -> None:
        self.windows: dict[int, Window] = {}
        self._names: dict[str, str] = {}  # So that all windows share one string for an entity.

    def add_row(self, row: Row) -> None:
        window = self._window(row.start, row.published_s)
        window.places.append(row.place)
        window.requests.append(row.requests)
        window.entities.append(self._names.setdefault(row.entity, row.entity))
        window.alerts += row.alerts
        if row.has_threat:
            window.threatened.append(row.entity)

    def add_part(self, part: Part) -> None:
        window = self._window(part.start, part.published_s)
        if part.totals:
            window.totals, window.offsets = part.totals, part.offsets
        window.parts[part.number] = part.place

    def trim(self, published_since_s: float, most_records: int, most_windows: int) -> None:
        """Forget what was published too long ago, and the oldest beyond the limits."""
        records, gone = 0, []
        newest_first = sorted(self.windows.values(), key=lambda window: (-window.published_s, -window.start))
        for number, window in enumerate(newest_first):
            records += len(window.entities)
            if window.published_s < published_since_s or records > most_records or number >= most_windows:
                gone.append(window.start)
        for start in gone:
            del self.windows[start]
        if gone:
            self._names = {name: name for name in newest_first[0].entities}

    def _window(self, start: int, published_s: float) -> Window:
        return self.windows.get(start) or self.windows.setdefault(start, Window(start, published_s))


def summary_facts(value: bytes) -> Summary:
    """A summary's fields without its two long lists. A later part has only those that number it."""
    return cast(Summary, head_of(value, b',"orderings":[') | {"orderings": [], "similar": []})


def head_of(value: bytes, until: bytes) -> dict[str, Any]:
    """Parse an object's fields up to a key, and spare the long rest. No string holds a bare quote."""
    try:
        return _checked(orjson.loads(value[: value.index(until)] + b"}"))
    except ValueError:
        return _checked(orjson.loads(value))


def _checked(fields: dict[str, Any]) -> dict[str, Any]:
    if fields["schema"] != SCHEMA:
        raise ValueError(f"its schema is {fields['schema']!r}, and this Helios reads {SCHEMA}")
    return fields
