"""What the rank engine asks of whatever feeds it."""

from collections.abc import Iterator, Mapping
from typing import Protocol

from helios_stream.live.journal import Journal, JournalMessage
from helios_stream.live.state.progress import Progress


class CountsJournal(Journal, Protocol):
    """The messages of counts, and the log that they are made from."""

    def read(self, first: int, end: int) -> Iterator[JournalMessage]:
        """Read messages again, to rebuild the table. It may go on past the offset `end`."""

    def unread(self, position: int) -> int:
        """How many offsets could be read from this position on."""

    def offset_at(self, time: float) -> int:
        """The first offset that was written at that time or later."""

    def first_checkpoint(self) -> Progress:
        """Where to begin when the changelog has no checkpoint."""

    def log_ends(self) -> Mapping[int, int]:
        """The offset that each partition of the log has reached, whether it has been counted or not."""

    def log_failed_s_ago(self) -> float:
        """The seconds since the log last could not be reached, or infinity. Shippers were cut off too."""
