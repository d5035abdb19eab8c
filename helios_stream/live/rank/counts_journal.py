"""What the rank engine asks of whatever feeds it."""

from collections.abc import Iterator, Mapping
from typing import Protocol

from helios_stream.live.journal import Journal, JournalMessage
from helios_stream.live.state.progress import Progress


class CountsJournal(Journal, Protocol):
    """The messages of counts, and the log that they are made from."""

    def read(self, first: int, end: int) -> Iterator[JournalMessage]:
        """Read messages again from the offset `first`, to rebuild the table. It may read past `end`."""

    def unread(self, position: int) -> int:
        """How many offsets could be read from this position on."""

    def offset_at(self, time: float) -> int:
        """The first offset that was written at that time or later."""

    def first_checkpoint(self) -> Progress:
        """The progress to begin with when the changelog has no checkpoint."""

    def log_ends(self) -> Mapping[int, int]:
        """The end offset of each partition of the log, including lines that are not yet counted."""

    def log_failed_s_ago(self) -> float:
        """The seconds since the log was last unreachable, or infinity if it never was.

        Shippers are assumed to have been cut off at the same time.
        """
