"""What a notifier reads: the results that its receiver has yet to get."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol


class PublishedResult(NamedTuple):
    """A record or an incident, with its place among the results and the time of its commit."""

    partition: int
    offset: int
    published_at: float
    key: bytes
    value: bytes | None
    header: bytes | None


@dataclass(frozen=True, eq=False)
class Pending:
    """The notice that is to be sent for a result."""

    partition: int
    offset: int
    published_at: float
    notice: Any


class Outbox(Protocol):
    """For one thread. A notice that has not been removed is given again after a restart."""

    @property
    def name(self) -> str:
        """What the worker's own log calls the place where the results are."""

    @property
    def first(self) -> Pending | None:
        """The oldest notice. `fill` may take it away, if another worker now serves the receiver."""

    def fill(self, wait_s: float, choose: Callable[[PublishedResult], Any]) -> None:
        """Read more results, waiting up to `wait_s` for them.

        `choose` gives the notice for a result, or None to skip it. Call `fill` often, even while sending
        fails.
        """

    def remove_first(self) -> None: ...

    def offsets(self) -> dict[int, int]:
        """For each of this worker's partitions, the first offset that has yet to be dealt with."""

    def ends(self) -> Mapping[int, int]:
        """For each partition, the offset after the last result."""

    def has_passed(self, ends: Mapping[int, int]) -> bool:
        """Say whether every result before these offsets has been dealt with, by any worker."""

    def close(self) -> None:
        """Drop the notices that are held. The next `fill` reads them again."""
