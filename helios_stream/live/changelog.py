"""The changelog: the durable store of an engine's state, through which it also publishes its results."""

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

    name: str  # What error messages call this changelog.

    @property
    @abstractmethod
    def size_limit(self) -> int:
        """Add no more results to a commit that has this many bytes. The limit may change after a commit."""

    @abstractmethod
    def entries(self) -> Iterator[Entry]:
        """Yield every committed entry, oldest first. A later entry replaces any that has the same key."""

    @abstractmethod
    def last_checkpoint(self) -> bytes | None:
        """The value of the last entry with the key `CHECKPOINT`."""

    def commit(self, writes: Iterable[Write], size: int, checkpoint: C, table: Table[C] | None) -> None:
        """Commit the writes together with the checkpoint, and then save the table.

        `size` is the bytes of the writes, and is used to adjust `size_limit`. Pass 0 if the writes could not
        have been split into smaller commits.
        """
        # 1. Results, state and the checkpoint that they imply become visible together.
        checkpoint.sequence += 1
        self._write([*writes, Entry(CHECKPOINT, checkpoint.encode())], size)
        # 2. Only then is the table saved. If that never happens, its old sequence number shows it is stale.
        if table:
            table.save(checkpoint)

    @abstractmethod
    def _write(self, writes: Sequence[Write], size: int) -> None:
        """Store all the writes, or nothing."""
