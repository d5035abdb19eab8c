"""One partition of a compacted topic, in which one agent at a time keeps its state.

checkpoint    how far the state has got. Every transaction ends with it.
takeover      nothing: its offset tells a new holder how far to read
"""

from collections import deque
from collections.abc import Callable, Iterator

from helios_stream.live.changelog import CHECKPOINT, Entry
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.kafka.transactions import Outgoing, deliver

_TAKEOVER = "takeover"
_RECENT = 8  # Offsets: a checkpoint, its transaction's marker, and a few takeovers.


class ChangelogTopic:
    """Every call but `message` blocks on Kafka, and may raise KafkaException. Reading calls `heartbeat`."""

    def __init__(
        self, kafka: Kafka, topic: str, partition: int = 0, heartbeat: Callable[[], None] = lambda: None
    ) -> None:
        self.kafka, self.topic, self._partition, self.heartbeat = kafka, topic, partition, heartbeat

    def message(self, key: str, value: bytes | None) -> Outgoing:
        return Outgoing(self.topic, key, value, self._partition)

    def find_end(self) -> int:
        """By writing there.

        Any broker may answer a question, and one that is out of date would hide the last checkpoint, so that
        results were published twice. Only the true leader can take a write.
        """
        return deliver(self.kafka, self.message(_TAKEOVER, None)) + 1

    def read(self, end: int, first: int | None = None) -> Iterator[Entry]:
        """The entries before the offset `end`, in order."""
        with TopicReader(
            self.kafka, self.topic, {self._partition: self._start() if first is None else first}
        ) as reader:
            for message in reader.read_to({self._partition: end}, self.heartbeat):
                yield Entry((message.key() or b"").decode(errors="replace"), message.value())

    def checkpoint(self, end: int | None = None) -> bytes | None:
        """The last one, which is usually among the last messages."""
        start = self._start()
        end = self.kafka.ends(self.topic, [self._partition])[self._partition] if end is None else end
        for first in dict.fromkeys([max(start, end - _RECENT), start]) if start < end else ():
            found = deque((value for key, value in self.read(end, first) if key == CHECKPOINT), 1)
            if found and found[0]:
                return found[0]
        return None

    def _start(self) -> int:
        return self.kafka.starts(self.topic, [self._partition])[self._partition]
