"""An engine's input: messages of counts or of signals, which are kept so that they can be read again."""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")


class JournalMessage(NamedTuple):
    offset: int
    value: bytes


class Journal(Protocol):
    """Offsets rise, and may leave gaps. The oldest messages are deleted in time."""

    @property
    def name(self) -> str:
        """For the worker's log."""

    def identity(self) -> str:
        """It changes when the journal is deleted and made again, as its offsets then start over."""

    def first(self) -> int:
        """The oldest offset that is still held."""

    def end(self, read_to: int) -> int:
        """The offset after the last message. It is under `read_to` only if messages have been lost."""

    def report_loss(self) -> None:
        """Log that messages were deleted while they were needed, and how to prevent that."""


def decoded(
    name: str, messages: Iterable[JournalMessage], decode: Callable[[bytes], T]
) -> Iterator[tuple[int, T]]:
    """Yield each message of the named journal with its offset. A ValueError from `decode` skips it."""
    for offset, value in messages:
        try:
            yield offset, decode(value)
        except ValueError:
            log.error("Skipped offset %s of %s: Helios did not write it.", offset, name)
