"""The sole right to write one changelog, and the results that go with it."""

from collections.abc import Iterable, Iterator

from helios_stream.live.table import C, Table
from helios_stream.stream.kafka.pace import Pace
from helios_stream.stream.kafka.transactions import Outgoing, Transactions
from helios_stream.stream.state.changelog_topic import CHECKPOINT, Changelog

# Results are worked out before their transaction begins, so this covers the writing only.
# The longer one is a broker's usual limit, for a single result that takes more.
_TRANSACTION_TIMEOUT_S, _LONGEST_TIMEOUT_S = 60, 900
# The bytes after which no further result joins a transaction: from a small one, to the producer's queue.
_LEAST_BYTES, _MOST_BYTES = 16 << 10, 64 << 20


def new_pace() -> Pace:
    """For all of an agent's claims, as what it learns must outlast an error."""
    return Pace(_LEAST_BYTES, _MOST_BYTES, _TRANSACTION_TIMEOUT_S, _LONGEST_TIMEOUT_S)


def size_of(messages: Iterable[Outgoing]) -> int:
    """In the pace's measure."""
    return sum(len(message.value or b"") for message in messages)


class Claim:
    """Making one fences the last holder of the name. After any error, make another."""

    def __init__(self, changelog: Changelog, name: str, pace: Pace) -> None:
        self.changelog, self.pace = changelog, pace
        # Fence first: after this, nobody else can change what is about to be read.
        self._transactions = Transactions(changelog.kafka, name, pace, changelog.heartbeat)
        self._end = changelog.find_end()

    def entries(self) -> Iterator[tuple[str, bytes | None]]:
        """All that earlier holders committed."""
        return self.changelog.read(self._end)

    def last_checkpoint(self) -> bytes | None:
        return self.changelog.checkpoint(self._end)

    def commit(self, messages: Iterable[Outgoing], size: int, checkpoint: C, table: Table[C] | None) -> None:
        """`size` is in the pace's measure, or 0 if the transaction could be no smaller."""
        # 1. Results, state and the checkpoint that they imply become visible together.
        checkpoint.sequence += 1
        last = self.changelog.message(CHECKPOINT, checkpoint.encode())
        self._transactions.commit([*messages, last], size)
        # 2. Only then does the table follow. If it never gets to, its sequence shows it stale.
        if table:
            table.save(checkpoint)
        self.changelog.heartbeat()
