"""One partition's entities, in RocksDB.

    p                       the checkpoint
    s KEY                   a copy of the changelog's entry
    t ENTITY STEP OFFSET    signals that are not settled, as lines of JSON

RocksDB sorts by key, so an entity's signals come out in time order, however large a backlog is. A new engine
deletes the signals in the table, as the changelog and the journal have them all.
"""

import io
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from helios_stream.analysis.incidents.signals import SCHEMA, conformed
from helios_stream.live.table import Table
from helios_stream.live.watch.entity_time import EARLIEST, LATEST
from helios_stream.live.watch.stored import WatchCheckpoint

FROM_BODY = -1  # The offset given to signals that come from a stored body, not from the journal.

_CHECKPOINT = b"p"
_PLACE = struct.Struct(">Qq")
_WRITE_BYTES = 16 << 20  # A rebuild writes its changes whenever it holds this many bytes in memory.


class Piece(NamedTuple):
    """One entity's signals of one step, from one message."""

    step_s: int
    offset: int
    lines: bytes

    @property
    def signals(self) -> int:
        return self.lines.count(b"\n") + 1


def to_pieces(signals: pl.DataFrame) -> Iterator[tuple[str, int, Piece]]:
    """Group signals into pieces. The signals need an `offset` column.

    Yield each piece with its entity and the time of its last request. An entity's pieces come in the order of
    their messages, and within a message in time order.
    """
    lines = pl.struct(SCHEMA.names()).struct.json_encode()
    pieces = (
        signals.select("entity", "step", "offset", "last_s", lines=lines)
        .group_by("entity", "step", "offset")
        .agg(pl.col("last_s").max(), pl.col("lines").str.join("\n").cast(pl.Binary))
        .sort("entity", "offset", "step")
    )
    for entity, step_s, offset, last_s, text in pieces.iter_rows():
        yield entity, last_s, Piece(step_s, offset, text)


def from_lines(lines: Sequence[bytes]) -> pl.DataFrame:
    """Parse signals from lines of JSON, filling in any column that an earlier release did not store."""
    return conformed(pl.read_ndjson(io.BytesIO(b"\n".join(lines)), schema=SCHEMA))


class SignalTable(Table[WatchCheckpoint]):
    """In these methods, `key` is an entity's key in the changelog, as `stored.key_of` gives it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, compresses=True)

    def rebuild(self, entries: Iterable[tuple[str, bytes | None]]) -> None:
        held = 0
        for name, value in entries:
            self.put({name: value})
            if (held := held + len(name) + len(value or b"")) > _WRITE_BYTES:
                self._write()
                held = 0
        self._write()

    def put(self, entries: Mapping[str, bytes | None]) -> None:
        self._changes |= {b"s" + name.encode(): value for name, value in entries.items()}

    def entry(self, name: str) -> bytes:
        return self._get(b"s" + name.encode()) or b""

    def entries(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        """Yield the entries whose names start with the prefix, with the prefix removed from each name."""
        first = b"s" + prefix.encode()
        return ((key[len(first) :].decode(), value) for key, value in self._scan(first, first + b"\xff"))

    def save(self, checkpoint: WatchCheckpoint) -> None:
        self._changes[_CHECKPOINT] = checkpoint.encode()
        self._write()

    def add(self, pieces: Iterable[tuple[str, Piece]]) -> None:
        self._changes |= {_key(key, piece.step_s, piece.offset): piece.lines for key, piece in pieces}
        self._write()

    def remove(self, key: str, pieces: Iterable[Piece]) -> None:
        self._changes |= dict.fromkeys(_key(key, piece.step_s, piece.offset) for piece in pieces)
        self._write()

    def pieces(self, key: str, first_s: int = EARLIEST, end_s: int = LATEST) -> Iterator[Piece]:
        for place, lines in self._scan(_key(key, first_s), _key(key, end_s)):
            step, offset = _PLACE.unpack(place[-_PLACE.size :])
            yield Piece(step + EARLIEST, offset, lines)

    def drop_signals(self) -> None:
        with self._guarded():
            self._db.delete_range(b"t", b"u")

    def _load(self) -> WatchCheckpoint | None:
        stored = self._get(_CHECKPOINT)
        return WatchCheckpoint.decode(stored, f"The table in {self._path}") if stored else None


def _key(key: str, step_s: int, offset: int = 0) -> bytes:
    return b"t" + key.encode() + _PLACE.pack(max(step_s - EARLIEST, 0), offset)
