"""The log topic, read again for evidence. A window's summary says which offsets hold its requests."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial

from confluent_kafka import Message, TopicPartition

from helios_stream.analysis.summary import Summary
from helios_stream.logs.formats.parser import Headers
from helios_stream.review.archive.base import Archive
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.finding import NotFoundError, read_time
from helios_stream.settings import Settings
from helios_stream.stream.count.offsets import GROUP, committed_headers
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.message_lines import MessageLines, message_lines
from helios_stream.stream.kafka.range_reader import RangeReader

_BATCH_BYTES = 8 << 20


class TopicLog:
    """Raises KafkaException when the broker does not answer. The caller closes it."""

    def __init__(self, kafka: Kafka, archive: Archive) -> None:
        self._kafka, self._archive = kafka, archive
        self._reader = RangeReader(kafka, 16_384)

    def settings(self, start: int) -> Settings:
        """The settings that the window was read and counted by. Only --geoip is the caller's."""
        facts = self._archive.facts(self._archive.window(start))
        return self._kafka.settings.replace(
            entity=facts["entity_field"],
            categories=facts["categories"],
            metric=facts["metric"],
            window=read_time(facts["window_end"]) - read_time(facts["window_start"]),
            baseline=(),
            baseline_top=2,
            **facts["source"]["settings"],
        )

    def collect(self, collector: Collector, starts: Sequence[int], limit_s: float) -> None:
        """Read these windows in turn, until the time runs out."""
        deadline = time.monotonic() + limit_s
        headers: Headers | None = None
        for start in starts:
            try:
                source = self._archive.facts(self._archive.window(start))["source"]
            except NotFoundError:  # An earlier window that had no requests, or is no longer kept.
                continue
            is_first = headers is None
            headers = self._headers(source["topic"]) if headers is None else headers
            in_time = is_first or time.monotonic() < deadline
            if not (in_time and self._read(collector, start, source, headers, deadline)):
                collector.note_gap(start, f"Reading stopped at the time limit of {limit_s:.0f} s.")

    def close(self) -> None:
        self._reader.close()

    def _read(
        self, collector: Collector, start: int, source: Summary, headers: Headers, deadline: float
    ) -> bool:
        """Tell whether there was time for all of it."""
        topic = source["topic"]
        ranges = {one["partition"]: range(one["first"], one["last"] + 1) for one in source["offsets"]}
        for partition, oldest in self._kafka.starts(topic, ranges).items():
            if oldest > ranges[partition].start:
                collector.note_gap(start, f"The retention of {topic} has deleted requests of that time.")
                ranges[partition] = range(oldest, ranges[partition].stop)
        with closing(self._reader.read(topic, ranges)) as fetched:
            for number, messages in enumerate(_batches(fetched)):
                if number and time.monotonic() > deadline:
                    return False
                lines = message_lines([messages])
                batch = collector.reader.read(lines.lines, headers, lines.partitions)
                headers = batch.headers
                collector.add(batch, lines.lines, partial(_source, lines), only=start)
        return True

    def _headers(self, topic: str) -> Headers:
        """The header line of each partition, which the count agent stores with its offset."""
        asked = [TopicPartition(topic, partition) for partition in self._kafka.need_partitions(topic)]
        with closing(self._kafka.consumer(GROUP, isolation_level="read_uncommitted")) as consumer:
            return committed_headers(consumer.committed(asked, TIMEOUT_S))


def _batches(fetched: Iterable[list[Message]]) -> Iterator[list[Message]]:
    batch: list[Message] = []
    size = 0
    for messages in fetched:
        for message in messages:
            batch.append(message)
            size += len(message)
            if size >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
    if batch:
        yield batch


def _source(lines: MessageLines, line: int) -> str:
    return f"partition {lines.partitions[line]}, offset {lines.offsets[line]}"
