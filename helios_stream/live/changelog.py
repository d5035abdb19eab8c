"""Where an engine keeps its state for good, and through which it publishes its results."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from helios_stream.live.table import C, Table

CHECKPOINT = "checkpoint"


class Entry(NamedTuple):
    """A part of an engine's state. A value of None deletes the key."""

    key: str
    value: bytes | None


class Result(NamedTuple):
    """A record, a part of a window's summary, or an incident. A value of None withdraws the key."""

    topic: Literal["recommendations", "windows", "incidents"]
    key: str
    value: bytes | None
    header: bytes | None = None


Write = Entry | Result


def size_of(writes: Iterable[Write]) -> int:
    return sum(len(write.value or b"") for write in writes)


class Changelog(ABC):
    """Only one engine writes to a changelog at a time. After any error, make a new changelog and engine."""

    name: str  # For errors, such as "the topic helios-state".

    @property
    @abstractmethod
    def size_limit(self) -> int:
        """The bytes after which no further result should join a commit. It may change with each commit."""

    @abstractmethod
    def entries(self) -> Iterator[Entry]:
        """All that has been committed, oldest first. A later entry replaces an earlier one with its key."""

    @abstractmethod
    def last_checkpoint(self) -> bytes | None:
        """The value of the last entry with the key `CHECKPOINT`."""

    def commit(self, writes: Iterable[Write], size: int, checkpoint: C, table: Table[C] | None) -> None:
        """`size` is the bytes of the writes, or 0 if the commit could be no smaller."""
        # 1. Results, state and the checkpoint that they imply become visible together.
        checkpoint.sequence += 1
        self._write([*writes, Entry(CHECKPOINT, checkpoint.encode())], size)
        # 2. Only then does the table follow. If it never gets to, its sequence shows it stale.
        if table:
            table.save(checkpoint)

    @abstractmethod
    def _write(self, writes: Sequence[Write], size: int) -> None:
        """Store all of them, or nothing."""
