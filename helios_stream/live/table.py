"""An engine's table in RocksDB. It is a cache: the changelog and the journal can rebuild all of it."""

import logging
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

from rocksdict import DBCompressionType, Options, Rdict, ReadOptions, WriteBatch

from helios_stream.errors import HeliosError
from helios_stream.live.state.versioned import Checkpoint

log = logging.getLogger(__name__)

C = TypeVar("C", bound=Checkpoint)


class DamagedError(Exception):
    """The table cannot be trusted. Clear it and rebuild."""

    def report(self) -> None:
        log.warning("The state directory is damaged (%s). Rebuilding it.", self)


def unwritable(path: Path, cause: object) -> HeliosError:
    return HeliosError(
        f"Cannot write to {path}: {cause}. Make room or choose another --state-dir, then start again. "
        "Nothing is lost: the worker goes on from its last commit."
    )


class Table(ABC, Generic[C]):
    """Changes are held in memory, and then written in one batch.

    Nothing is synced to disk. After a power cut RocksDB returns to an earlier batch, and so to the checkpoint
    that was saved with that batch. Methods raise DamagedError, or HeliosError if the disk cannot be written
    to.
    """

    def __init__(self, path: Path, compresses: bool) -> None:
        self._path, self._compresses = path, compresses
        self._db: Any = None
        self._changes: dict[bytes, bytes | None] = {}

    def restore(self, checkpoint: C, rebuild: Callable[[], object]) -> C:
        """Open the table, and return the checkpoint that its contents match.

        `checkpoint` is the last in the changelog. If the table was saved before that commit, belongs to
        another pipeline or is damaged, it is cleared, and `rebuild` is called to fill it.
        """
        try:
            with self._guarded():
                self._open()
                stored = self._load()
        except DamagedError as error:
            error.report()
            self.clear()
        else:
            if stored and (stored.pipeline, stored.sequence) == (checkpoint.pipeline, checkpoint.sequence):
                return stored
            if next(self._scan(b"", b"\xff"), None):
                self.clear()
        rebuild()
        return checkpoint

    @abstractmethod
    def save(self, checkpoint: C) -> None:
        """Write the changes, and the checkpoint that they bring the table to."""

    def clear(self) -> None:
        self.close()
        shutil.rmtree(self._path, ignore_errors=True)
        try:
            self._open()
        except Exception as error:  # rocksdict raises nothing more exact.
            raise unwritable(self._path.parent, error) from None

    def close(self) -> None:
        """Changes that were not written are dropped."""
        self._changes = {}
        if self._db is not None:
            with suppress(Exception):  # A last flush that fails loses nothing.
                self._db.close()
            self._db = None

    @abstractmethod
    def _load(self) -> C | None:
        """Read the saved checkpoint. Return None if the table is new or only partly rebuilt."""

    def _get(self, key: bytes) -> bytes | None:
        with self._guarded():
            return self._changes[key] if key in self._changes else self._db.get(key)

    def _scan(self, first: bytes, end: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Yield the keys from `first` to just before `end` in order, with their values.

        Changes that are not yet written are left out. Drop the iterator before the table is closed.
        """
        with self._guarded():
            options = ReadOptions()
            # Without this bound, RocksDB would step through every deleted key after the end.
            options.set_iterate_upper_bound(end)
            cursor = self._db.iter(options)
            cursor.seek(first)
            while cursor.valid() and (key := cursor.key()) < end:
                yield key, cursor.value()
                cursor.next()
            cursor.status()

    def _write(self) -> None:
        batch = WriteBatch(raw_mode=True)
        for key, value in self._changes.items():
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        self._changes = {}
        with self._guarded():
            self._db.write(batch)

    def _open(self) -> None:
        options = Options(raw_mode=True)
        options.set_compression_type(
            DBCompressionType.lz4() if self._compresses else DBCompressionType.none()
        )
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
        except (HeliosError, DamagedError):
            raise
        except Exception as error:  # rocksdict raises nothing more exact.
            if any(cause in str(error) for cause in ("No space left", "quota", "too large", "Read-only")):
                raise unwritable(self._path.parent, error) from None
            raise DamagedError(str(error)) from None
