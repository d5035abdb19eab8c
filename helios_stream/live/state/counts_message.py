"""A message of counts: a line of JSON, then the Arrow streams that it describes.

The rank engine's table stores the same Arrow streams as its values.
"""

import io
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import polars as pl
import polars.selectors as cs
from pydantic import BaseModel, Field

from helios_stream.analysis.records import MESSAGE_BYTES
from helios_stream.live.state.versioned import Versioned

_CELLS_BYTES = 700_000
_ROWS_AT_ONCE = 30_000
_SUM = cs.by_name("millionths", require_all=False)

Spans = dict[int, tuple[int, int]]  # For each partition of the log, a first and a last offset.


class Slice(BaseModel):
    """Some partial counts of one window."""

    window: int
    requests: int = 0
    filtered: int = 0
    rows: int = 0
    spans: Spans = {}
    length: int = 0
    cells: bytes = Field(default=b"", exclude=True)


class Advance(BaseModel):
    """How far a partition of the log has been read."""

    offset: int
    first_times: list[int] = []
    last_times: list[int] = []
    after_loss: bool = False  # Retention deleted messages before they were read.


class Arrival(NamedTuple):
    """The times of an entity's events in one commit."""

    events: int
    oldest: int
    median: int
    newest: int
    # The newest time among the events that came after far later events. If no event did, it equals `newest`.
    trailing: int


class CountsMessage(Versioned):
    """`at` is when the message was written, by the writer's clock. `drain` asks to close every window."""

    at: float
    slices: list[Slice] = Field(default_factory=list)
    read: int = 0
    rejected: int = 0
    topic_id: str = ""  # The log's id. It changes if the log is deleted and made again.
    advances: dict[int, Advance] = Field(default_factory=dict)
    arrivals: dict[str, Arrival] = Field(default_factory=dict)
    # The times of events that are far ahead of the clock. `arrivals` leaves these events out.
    ahead: dict[str, Arrival] = Field(default_factory=dict)
    drain: bool = False

    def encode(self) -> bytes:
        head = self.model_dump_json(exclude_defaults=True).removeprefix("{")
        return b"".join(
            [f'{{"version":{self.version},{head}\n'.encode(), *(one.cells for one in self.slices)]
        )

    @classmethod
    def decode(cls, value: bytes, what: str = "A message of partial counts") -> Self:
        """Raises HeliosError for a newer version, and ValueError if the value is not a message of counts."""
        position = value.index(b"\n") + 1
        message = super().decode(value[:position], what)
        for one in message.slices:
            one.cells, position = value[position : position + one.length], position + one.length
        return message


def write_cells(counts: pl.DataFrame) -> bytes:
    """Only types that every Arrow reader knows are written."""
    stream = io.BytesIO()
    counts = counts.with_columns(cs.categorical().cast(pl.String), _SUM.cast(pl.Decimal(38, 0)))
    counts.write_ipc_stream(stream, compression="lz4", compat_level=pl.CompatLevel.oldest())
    return stream.getvalue()


def read_cells(cells: bytes, dictionary: pl.Categorical) -> pl.DataFrame:
    return pl.read_ipc_stream(cells).with_columns(cs.string().cast(dictionary), _SUM.cast(pl.Int128))


def slices(window: int, counts: pl.DataFrame | None, filtered: int, spans: Spans) -> Iterator[Slice]:
    """Cut a window's counts into slices that each fit a message.

    Only the first slice carries `filtered` and `spans`.
    """
    first = Slice(window=window, filtered=filtered, spans=spans)
    pending = [] if counts is None else list(counts.iter_slices(_ROWS_AT_ONCE))
    if not pending:
        yield first
    while pending:
        part = pending.pop()
        cells = write_cells(part)
        if len(cells) > _CELLS_BYTES:
            pending += [part[: len(part) // 2], part[len(part) // 2 :]]
            continue
        sizes = {"requests": int(part["requests"].sum()), "rows": len(part), "length": len(cells)}
        yield first.model_copy(update=sizes | {"cells": cells})
        first = Slice(window=window)


def pack(parts: Iterable[Slice], last: CountsMessage) -> Iterator[bytes]:
    """Pack the slices into messages.

    The fields of `last` go into the final message. They move the watermarks, so they must not arrive before
    any of the counts.
    """
    held: list[Slice] = []
    size = reserved = len(last.encode())
    for part in parts:
        length = len(part.model_dump_json()) + part.length + 1
        if held and size + length > MESSAGE_BYTES:
            yield CountsMessage(at=last.at, slices=held).encode()
            held, size = [], reserved
        held.append(part)
        size += length
    if size > MESSAGE_BYTES and held:
        yield CountsMessage(at=last.at, slices=held).encode()
        held = []
    yield last.model_copy(update={"slices": held}).encode()


def widen(spans: Spans, more: Spans) -> None:
    for partition, (first, last) in more.items():
        known_first, known_last = spans.get(partition, (first, last))
        spans[partition] = (min(first, known_first), max(last, known_last))
