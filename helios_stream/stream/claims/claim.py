"""The sole right to write one changelog, and the results that go with it."""

from collections.abc import Iterator, Sequence

from helios_stream.live.changelog import Changelog, Entry, Write
from helios_stream.stream.kafka.pace import Pace
from helios_stream.stream.kafka.transactions import Outgoing, Transactions
from helios_stream.stream.state.changelog_topic import ChangelogTopic
from helios_stream.stream.state.incident_topic import HEADER

# Results are worked out before their transaction begins, so this covers the writing only.
# The longer one is a broker's usual limit, for a single result that takes more.
_TRANSACTION_TIMEOUT_S, _LONGEST_TIMEOUT_S = 60, 900
# The bytes after which no further result joins a transaction: from a small one, to the producer's queue.
_LEAST_BYTES, _MOST_BYTES = 16 << 10, 64 << 20


def new_pace() -> Pace:
    """For all of an agent's claims, as what it learns must outlast an error."""
    return Pace(_LEAST_BYTES, _MOST_BYTES, _TRANSACTION_TIMEOUT_S, _LONGEST_TIMEOUT_S)


class Claim(Changelog):
    """Making a claim fences the last holder of the name. After any error, make another."""

    def __init__(self, topic: ChangelogTopic, holder: str, pace: Pace) -> None:
        self._topic, self._pace, self.name = topic, pace, f"the topic {topic.topic}"
        # Fence first: after this, nobody else can change what is about to be read.
        self._transactions = Transactions(topic.kafka, holder, pace, topic.heartbeat)
        self._known_end: int | None = None

    @property
    def size_limit(self) -> int:
        return self._pace.limit

    def entries(self) -> Iterator[Entry]:
        return self._topic.read(self._end())

    def last_checkpoint(self) -> bytes | None:
        return self._topic.checkpoint(self._end())

    def _end(self) -> int:
        if self._known_end is None:
            self._known_end = self._topic.find_end()
        return self._known_end

    def _write(self, writes: Sequence[Write], size: int) -> None:
        self._known_end = None
        self._transactions.commit([self._outgoing(write) for write in writes], size)
        self._topic.heartbeat()

    def _outgoing(self, write: Write) -> Outgoing:
        if isinstance(write, Entry):
            return self._topic.message(*write)
        topic = getattr(self._topic.kafka.topics, write.topic)
        return Outgoing(
            topic, write.key, write.value, headers={HEADER: write.header} if write.header else None
        )
