"""The log topic, read again for evidence. A window's summary says which offsets hold its requests."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain

import polars as pl
from confluent_kafka import Message, TopicPartition

from helios_stream.errors import SettingsError
from helios_stream.live.count.lines import MessageLines
from helios_stream.logs.formats.parser import Headers
from helios_stream.review.archive.base import Archive
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.evidence.selection import Subject
from helios_stream.review.finding import Finding, read_time
from helios_stream.review.incidents.index import Listed
from helios_stream.settings import Settings
from helios_stream.stream.count.offsets import GROUP, committed_headers
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.message_lines import message_lines
from helios_stream.stream.kafka.range_reader import OffsetRanges, RangeReader

_BATCH_BYTES = 8 << 20
_FIRST_MESSAGES = 20_000
_LOOK_BACK = 200  # How many windows back to search for a partition's last window with requests.
# How much traffic to read around an incident or a finding. This covers every day of the week, and is what
# Kafka keeps by default.
_WEEK_S = 7 * 86_400


class TopicLog:
    """Raises KafkaException when the broker does not answer. The caller closes it."""

    def __init__(self, kafka: Kafka, archive: Archive) -> None:
        self._kafka, self._archive = kafka, archive
        self._reader = RangeReader(kafka, 16_384)

    def settings(self, start: int | None = None) -> Settings:
        """The settings with which a window was read and counted. Without `start`, use the latest window.

        They come from the window's summary. That does not record --geoip, so the caller's value is used.
        """
        if start is None and not self._archive.windows:
            return self._kafka.settings
        facts = self._archive.facts(self._archive.window(start))
        return self._kafka.settings.replace(
            topic=facts["source"]["topic"],
            entity=facts["entity_field"],
            categories=facts["categories"],
            metric=facts["metric"],
            window=read_time(facts["window_end"]) - read_time(facts["window_start"]),
            baseline=(),
            baseline_top=2,
            **facts["source"]["settings"],
        )

    def collect(self, collector: Collector, limit_s: float) -> None:
        """Give the collector the requests that it needs, for up to `limit_s` seconds."""
        if collector.subjects:
            self._read_span(collector, limit_s)
            return
        deadline = time.monotonic() + limit_s
        for start in collector.windows:
            window = self._archive.window(start)
            topic, ranges = self._archive.facts(window)["source"]["topic"], window.ranges()
            for partition, oldest in self._kafka.starts(topic, ranges).items():
                if oldest > ranges[partition].start:
                    collector.note_gap(start, f"The retention of {topic} has deleted requests of that time.")
                    ranges[partition] = range(oldest, ranges[partition].stop)
            if not self._read(collector, topic, [ranges], deadline, start):
                collector.note_gap(start, f"Reading stopped at the time limit of {limit_s:.0f} s.")

    def close(self) -> None:
        self._reader.close()

    def _read_span(self, collector: Collector, limit_s: float) -> None:
        """Read the requests for the collector's subjects, from the newest back.

        First read the time span of its incidents and findings. If it wants more, read the week around that
        span. A followed client, network or path has no time span, so if there are only such subjects, read
        all that the topic holds.
        """
        if not (topic := self.settings().topic):
            raise SettingsError(
                "No window has closed yet, so Helios cannot tell the log topic. Give --topic."
            )
        began, ends = time.monotonic(), self._kafka.ends(topic)
        held = {number: range(at, ends[number]) for number, at in self._kafka.starts(topic, ends).items()}
        own, around = {number: range(one.stop, one.stop) for number, one in held.items()}, held
        if times := [at for one in collector.subjects for at in _times(one, collector.settings.window)]:
            first_s, last_s, archive = min(times), max(times), self._archive
            archive.until(lambda: archive.windows and archive.windows[0].start <= first_s - _WEEK_S)
            own = self._holding(held, first_s, last_s)
            if windows := archive.windows:
                end_s = max(last_s + _WEEK_S // 2, windows[0].start + _WEEK_S)
                around = self._holding(
                    held, min(first_s, min(end_s, windows[-1].totals.end) - _WEEK_S), end_s
                )
        is_whole = self._read(collector, topic, _newest_first(own), began + limit_s / 2)
        if collector.wants_more:
            after = {
                number: range(max(own[number].stop, one.start), one.stop) for number, one in around.items()
            }
            before = {
                number: range(one.start, min(own[number].start, one.stop)) for number, one in around.items()
            }
            rest = chain(_newest_first(after), _newest_first(before))
            is_whole &= self._read(collector, topic, rest, began + limit_s)
        if not is_whole:
            collector.note_gap(
                None, f"Reading stopped at the time limit of {limit_s:.0f} s. The newest came first."
            )

    def _holding(self, held: OffsetRanges, first_s: int, last_s: int) -> dict[int, range]:
        """Narrow the offsets in `held` to those that may have requests from `first_s` to `last_s`.

        The windows' summaries give the offsets. For a time before the first window, read from the topic's
        start. For a time after the last window, read to its end.
        """
        windows = self._archive.windows
        during = [one.ranges() for one in windows if one.start <= last_s and first_s < one.totals.end]
        is_early, is_late = (
            not windows or first_s < windows[0].start,
            not windows or last_s >= windows[-1].totals.end,
        )
        earlier = [one.ranges() for one in windows[-_LOOK_BACK:]] if is_late else []
        found = {}
        for number, whole in held.items():
            own = [one[number] for one in during if number in one]
            if is_late:
                own.append(
                    range(next((one[number].start for one in earlier[::-1] if number in one), 0), whole.stop)
                )
            start = whole.start if is_early else max(whole.start, min((one.start for one in own), default=0))
            found[number] = range(
                start, max(min(whole.stop, max((one.stop for one in own), default=0)), start)
            )
        return found

    def _read(
        self,
        collector: Collector,
        topic: str,
        parts: Iterable[OffsetRanges],
        deadline: float,
        only: int | None = None,
    ) -> bool:
        """Give these ranges to the collector, and return whether all were read before the deadline.

        The first batch is always read.
        """
        headers, has_begun = self._headers(topic), False
        for ranges in parts:
            with closing(self._reader.read(topic, ranges)) as fetched:
                for messages in _batches(fetched):
                    if has_begun and time.monotonic() > deadline:
                        return False
                    lines, has_begun = message_lines([messages]), True
                    batch = collector.reader.read(lines.lines, headers, lines.partitions)
                    headers = batch.headers
                    collector.add(batch.with_text(), partial(_source, lines, batch.requests["#line"]), only)
        return True

    def _headers(self, topic: str) -> Headers:
        """The header line of each partition, which the count agent stores with its offset."""
        asked = [TopicPartition(topic, partition) for partition in self._kafka.need_partitions(topic)]
        with closing(self._kafka.consumer(GROUP, isolation_level="read_uncommitted")) as consumer:
            return committed_headers(consumer.committed(asked, TIMEOUT_S))


def _times(subject: Subject, window_s: int) -> tuple[int, ...]:
    if isinstance(subject, Finding):
        return subject.start, subject.start + window_s - 1
    return (subject.first_s, subject.last_s) if isinstance(subject, Listed) else ()


def _newest_first(ranges: OffsetRanges) -> Iterator[OffsetRanges]:
    """Cut the ranges into parts that double in size, and yield the newest first.

    A part takes the same share of every partition, so it covers about the same time in each.
    """
    total, done = sum(map(len, ranges.values())), 0
    while done < total:
        upto = min(max(2 * done, _FIRST_MESSAGES), total)
        yield {
            number: one[len(one) * (total - upto) // total : len(one) * (total - done) // total]
            for number, one in ranges.items()
        }
        done = upto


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


def _source(lines: MessageLines, numbers: pl.Series, row: int) -> str:
    line = numbers[row]
    return f"partition {lines.partitions[line]}, offset {lines.offsets[line]}"
