"""The windows on the result topics. The newest are indexed at once, and the rest in a background thread."""

import logging
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import KafkaException

from helios_stream.errors import HeliosError
from helios_stream.review.archive.base import Archive
from helios_stream.review.archive.index import Part, Row
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.range_reader import OffsetRanges, RangeReader

log = logging.getLogger(__name__)

T = TypeVar("T")

MOST_RECORDS, MOST_WINDOWS = 3_000_000, 50_000

_STEP_RECORDS = 12_000
_OFFSET_BITS = 48


class _Step(NamedTuple):
    parts: OffsetRanges
    records: OffsetRanges


class TopicArchive(Archive):
    """Holds nothing and reads nothing until `refresh`. Any call may raise KafkaException.

    The caller closes it.
    """

    def __init__(self, kafka: Kafka) -> None:
        super().__init__()
        self._kafka, self._topics = kafka, kafka.topics
        self._bulk, self._single = RangeReader(kafka, 8192), RangeReader(kafka, 512)
        self._planning, self._indexing = threading.Lock(), threading.Lock()
        self._planned: dict[str, dict[int, int]] = defaultdict(dict)
        self._backlog: deque[_Step] = deque()  # The newest first.
        self._loader: threading.Thread | None = None
        self._failure: KafkaException | None = None
        self._has_warned = False

    @property
    def is_loading(self) -> bool:
        return bool(self._backlog)

    def refresh(self) -> None:
        """Take in what has been published since the last call."""
        with self._planning:
            # Fetch the summaries' end offsets first, so that every summary's records lie before the records'
            # end offsets.
            parts, records = self._news(self._topics.windows), self._news(self._topics.recommendations)
            if any(parts.values()) or any(records.values()):
                count = sum(map(len, records.values())) // _STEP_RECORDS + 1
                steps = [_Step(_share(parts, n, count), _share(records, n, count)) for n in range(count)]
                self._take(steps.pop())
                self._backlog.extendleft(steps)
                for topic, news in ((self._topics.windows, parts), (self._topics.recommendations, records)):
                    self._planned[topic] = {partition: offsets.stop for partition, offsets in news.items()}
            with self._indexing:
                self._settle()
            if self._backlog and not (self._loader and self._loader.is_alive()):
                self._failure = None
                self._loader = threading.Thread(target=self._load, name="console-index", daemon=True)
                self._loader.start()
        self.until(lambda: self.windows)

    def until(self, find: Callable[[], T]) -> T:
        while True:
            loader = self._loader
            is_last = not (loader and loader.is_alive())
            if found := find():
                return found
            if is_last or not loader:
                if self._failure:
                    raise self._failure
                return found
            loader.join(0.1)

    def close(self) -> None:
        self._bulk.close()
        self._single.close()

    def _news(self, topic: str) -> OffsetRanges:
        ends, known = self._kafka.ends(topic), self._planned[topic]
        if ends.keys() - known.keys():
            known = self._kafka.starts(topic, ends) | known
        return {partition: range(known[partition], end) for partition, end in ends.items()}

    def _load(self) -> None:
        try:
            while self._backlog:
                step = self._backlog[0]
                starts = self._take(step)
                with self._indexing:
                    self._settle()
                    if starts and starts.isdisjoint(self._index.windows):
                        # This step's windows were all too old to keep, and the remaining steps are older
                        # still.
                        while self._backlog[-1] is not step:
                            self._backlog.pop()
                    self._backlog.remove(step)
                    self._publish()
        except KafkaException as failure:
            self._failure = failure  # The next refresh goes on from this step.

    def _take(self, step: _Step) -> set[int]:
        """Index a step, and return its records' window starts. If reading fails, nothing is indexed."""
        parts = self._read(self._topics.windows, step.parts, Part.of)
        rows = self._read(self._topics.recommendations, step.records, Row.of)
        with self._indexing:
            for part in parts:
                self._index.add_part(part)
            for row in rows:
                self._index.add_row(row)
        return {row.start for row in rows}

    def _settle(self) -> None:
        self._index.trim(time.time() - self._kafka.settings.retention, MOST_RECORDS, MOST_WINDOWS)
        self._publish()

    def _read(self, topic: str, ranges: OffsetRanges, parse: Callable[[Any, int, float], T]) -> list[T]:
        found = []
        for messages in self._bulk.read(topic, ranges):
            for message in messages:
                try:
                    found.append(parse(message.value(), _place(message), message.timestamp()[1] / 1000))
                except (ValueError, KeyError, TypeError, AttributeError, HeliosError) as error:
                    if not self._has_warned:
                        log.warning(
                            "Skipped offset %s of %s, and its like: %r", message.offset(), topic, error
                        )
                    self._has_warned = True
        return found

    def _fetch_records(self, places: Sequence[int]) -> list[bytes]:
        return self._fetch(self._topics.recommendations, places)

    def _fetch_parts(self, places: Sequence[int]) -> list[bytes]:
        return self._fetch(self._topics.windows, places)

    def _fetch(self, topic: str, places: Sequence[int]) -> list[bytes]:
        """Read the messages at these places, with a single range of offsets for each partition.

        That reads little else, as a window's messages lie side by side.
        """
        offsets = defaultdict(list)
        for place in places:
            partition, offset = divmod(place, 1 << _OFFSET_BITS)
            offsets[partition].append(offset)
        ranges = {partition: range(min(some), max(some) + 1) for partition, some in offsets.items()}
        values: dict[int, bytes | None] = dict.fromkeys(places)
        for messages in self._single.read(topic, ranges):
            values |= {_place(message): message.value() for message in messages if _place(message) in values}
        return [value for value in values.values() if value]


def _place(message: Any) -> int:
    return int(message.partition() << _OFFSET_BITS | message.offset())


def _share(ranges: OffsetRanges, number: int, count: int) -> OffsetRanges:
    return {
        partition: offsets[len(offsets) * number // count : len(offsets) * (number + 1) // count]
        for partition, offsets in ranges.items()
    }
