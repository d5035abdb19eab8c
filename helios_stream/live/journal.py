"""The journal: an engine's input of counts or signals. Its messages are kept, so they can be read again."""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")


class JournalMessage(NamedTuple):
    offset: int
    value: bytes


class Journal(Protocol):
    """Each message has an offset. Offsets rise, and may leave gaps. Old messages are eventually deleted."""

    @property
    def name(self) -> str:
        """What the worker's own log calls this journal."""

    def identity(self) -> str:
        """An id that changes when the journal is deleted and made again, as its offsets then start over."""

    def first(self) -> int:
        """The oldest offset that is still held."""

    def end(self, read_to: int) -> int:
        """The offset after the last message.

        `read_to` is how far the caller has already read. The result is lower than that only if messages have
        been lost.
        """

    def report_loss(self) -> None:
        """Log that messages were deleted while they were needed, and how to prevent that."""


def decoded(
    name: str, messages: Iterable[JournalMessage], decode: Callable[[bytes], T]
) -> Iterator[tuple[int, T]]:
    """Yield each message's offset and its decoded value.

    If `decode` raises ValueError, the message is skipped, and an error is logged with the journal's `name`.
    """
    for offset, value in messages:
        try:
            yield offset, decode(value)
        except ValueError:
            log.error("Skipped offset %s of %s: Helios did not write it.", offset, name)
