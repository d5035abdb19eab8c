"""The open windows' cells, in RocksDB. It is a cache: Kafka can rebuild all of it.

A window's cells are a few columnar parts, not a key for each cell, because RocksDB from Python takes
about 4 microseconds a key and has no merge operator. A part is written as it comes, and a window's parts
are merged when they have doubled.

    p                 the progress, without its windows
    w START           a window
    c START NUMBER    a part of its cells
"""

import shutil
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import polars as pl
from rocksdict import DBCompressionType, Options, Rdict, WriteBatch

from helios_stream.analysis.counting import merge, merge_is_due, new_dictionary
from helios_stream.errors import HeliosError
from helios_stream.settings import Settings
from helios_stream.stream.state.counts_message import Slice, read_cells, widen, write_cells
from helios_stream.stream.state.directory import unwritable
from helios_stream.stream.state.progress import Progress, Window

_PROGRESS = b"p"
_PART_ROWS = 100_000


class DamagedError(Exception):
    """The table cannot be trusted. Clear it and rebuild."""


class WindowTable:
    """Changes are held back until `save`, which writes them and the progress in one batch.

    Nothing is synced. After a power cut RocksDB returns to an earlier batch, and the counts topic is
    read again from that batch's position. Raises HeliosError when the disk takes no more.
    """

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path, self._settings = path, settings
        self._db: Any = None
        self._changes: dict[bytes, bytes | None] = {}
        self._touched: set[int] = set()

    def load(self) -> Progress | None:
        """None for a new table. Raises DamagedError."""
        with self._guarded():
            self._open()
            if (stored := self._db.get(_PROGRESS)) is None:
                return None
            progress = Progress.decode(stored, f"The table in {self._path}")
            cursor = self._db.iter()
            cursor.seek(b"w")
            while cursor.valid():
                progress.windows[struct.unpack(">xq", cursor.key())[0]] = Window.model_validate_json(
                    cursor.value()
                )
                cursor.next()
            cursor.status()
            return progress

    def clear(self) -> None:
        self.close()
        shutil.rmtree(self._path, ignore_errors=True)
        self._changes, self._touched = {}, set()
        try:
            self._open()
        except Exception as error:  # rocksdict raises nothing more exact.
            raise unwritable(self._path.parent, error) from None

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
                for piece in merged.iter_slices(_PART_ROWS):  # As text, all at once would take much memory.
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
            parts = [read_cells(self._changes.get(key) or self._db[key], dictionary) for key in keys]
        if sum(part["requests"].sum() for part in parts) != window.requests:
            raise DamagedError("a window's cells do not add up")
        return parts

    def drop(self, start: int, window: Window) -> None:
        self._changes |= dict.fromkeys(_part_key(start, number) for number in range(len(window.rows)))
        self.touch(start)

    def save(self, progress: Progress, is_whole: bool = True) -> None:
        """A table that is being rebuilt is not whole, and would be loaded as a new one."""
        for start in self._touched:
            window = progress.windows.get(start)
            self._changes[struct.pack(">cq", b"w", start)] = (
                window.model_dump_json().encode() if window else None
            )
        self._changes[_PROGRESS] = (
            progress.model_dump_json(exclude={"windows"}).encode() if is_whole else None
        )
        batch = WriteBatch(raw_mode=True)
        for key, value in self._changes.items():
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        self._changes, self._touched = {}, set()
        with self._guarded():
            self._db.write(batch)

    def close(self) -> None:
        if self._db is not None:
            with suppress(Exception):  # A last flush that fails loses nothing.
                self._db.close()
            self._db = None

    def _append(self, start: int, window: Window, cells: bytes, rows: int) -> None:
        self._changes[_part_key(start, len(window.rows))] = cells
        window.rows.append(rows)

    def _open(self) -> None:
        options = Options(raw_mode=True)
        options.set_compression_type(DBCompressionType.none())  # Parts are compressed already.
        options.set_write_buffer_size(16 << 20)
        options.set_max_bytes_for_level_base(64 << 20)
        options.set_max_open_files(128)
        options.set_keep_log_file_num(2)
        options.set_max_log_file_size(1 << 20)
        options.set_max_manifest_file_size(4 << 20)
        self._db = Rdict(str(self._path), options)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except HeliosError:
            raise
        except Exception as error:  # rocksdict raises nothing more exact.
            if any(cause in str(error) for cause in ("No space left", "quota", "too large", "Read-only")):
                raise unwritable(self._path.parent, error) from None
            raise DamagedError(str(error)) from None


def _part_key(start: int, number: int) -> bytes:
    return struct.pack(">cqI", b"c", start, number)
