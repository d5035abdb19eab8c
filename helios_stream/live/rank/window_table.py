"""The open windows' cells, in RocksDB.

A window's cells are a few columnar parts, not a key for each cell, because RocksDB from Python takes
about 4 microseconds a key and has no merge operator. A part is written as it comes, and a window's parts
are merged when they have doubled.

    p                 the progress, without its windows
    w START           a window
    c START NUMBER    a part of its cells
"""

import struct
from pathlib import Path

import polars as pl

from helios_stream.analysis.counting import merge, merge_is_due, new_dictionary
from helios_stream.live.state.counts_message import Slice, read_cells, widen, write_cells
from helios_stream.live.state.progress import Progress, Window
from helios_stream.live.table import DamagedError, Table
from helios_stream.settings import Settings

_PROGRESS = b"p"
_PART_ROWS = 100_000


class WindowTable(Table[Progress]):
    """The table is saved after each batch of messages, so it is usually ahead of the last checkpoint."""

    def __init__(self, path: Path, settings: Settings) -> None:
        super().__init__(path, compresses=False)  # Parts are compressed already.
        self._settings = settings
        self._touched: set[int] = set()

    def add(self, part: Slice, window: Window, at: float) -> None:
        window.requests += part.requests
        window.filtered += part.filtered
        widen(window.spans, part.spans)
        window.opened_at, window.touched_at = window.opened_at or at, at
        self.touch(part.window)
        if part.rows:
            self._append(part.window, window, part.cells, part.rows)
            if merge_is_due([sum(window.rows[: window.merged]), *window.rows[window.merged :]]):
                merged = merge(self.parts(part.window, window), self._settings)
                self.drop(part.window, window)
                window.rows = []
                # Labels are written as text, which would take much memory for all the rows at once.
                for piece in merged.iter_slices(_PART_ROWS):
                    self._append(part.window, window, write_cells(piece), len(piece))
                window.merged = len(window.rows)

    def touch(self, start: int) -> None:
        """Have the next save write this window."""
        self._touched.add(start)

    def parts(self, start: int, window: Window) -> list[pl.DataFrame]:
        """Raises DamagedError unless the parts add up to the window's requests."""
        with self._guarded():
            keys = [_part_key(start, number) for number in range(len(window.rows))]
            dictionary = new_dictionary()
            parts = [read_cells(self._get(key) or b"", dictionary) for key in keys]
        if sum(part["requests"].sum() for part in parts) != window.requests:
            raise DamagedError("a window's cells do not add up")
        return parts

    def drop(self, start: int, window: Window) -> None:
        self._changes |= dict.fromkeys(_part_key(start, number) for number in range(len(window.rows)))
        self.touch(start)

    def save(self, progress: Progress, is_whole: bool = True) -> None:
        """Write the changes.

        Pass `is_whole=False` during a rebuild. No progress is then stored, so a half-built table is not
        trusted when it is next opened.
        """
        for start in self._touched:
            window = progress.windows.get(start)
            self._changes[struct.pack(">cq", b"w", start)] = (
                window.model_dump_json().encode() if window else None
            )
        self._changes[_PROGRESS] = (
            progress.model_dump_json(exclude={"windows"}).encode() if is_whole else None
        )
        self._touched = set()
        self._write()

    def close(self) -> None:
        self._touched = set()
        super().close()

    def _load(self) -> Progress | None:
        if (stored := self._get(_PROGRESS)) is None:
            return None
        progress = Progress.decode(stored, f"The table in {self._path}")
        for key, value in self._scan(b"w", b"x"):
            progress.windows[struct.unpack(">xq", key)[0]] = Window.model_validate_json(value)
        return progress

    def _append(self, start: int, window: Window, cells: bytes, rows: int) -> None:
        self._changes[_part_key(start, len(window.rows))] = cells
        window.rows.append(rows)


def _part_key(start: int, number: int) -> bytes:
    return struct.pack(">cqI", b"c", start, number)
