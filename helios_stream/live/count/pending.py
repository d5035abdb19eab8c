"""The counts, signals and rejects of all that has been read since the last commit. No I/O."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import orjson
import polars as pl

from helios_stream.analysis.counting import add_up, count, new_dictionary, window_of
from helios_stream.analysis.incidents.signals import to_signals
from helios_stream.live.count.lines import MessageLines
from helios_stream.live.state.counts_message import (
    Advance,
    Arrival,
    CountsMessage,
    Spans,
    pack,
    slices,
    widen,
)
from helios_stream.live.state.delays import IN_ORDER_WITHIN_S, MAX_WAIT_S
from helios_stream.live.state.watermarks import MAX_AHEAD_S, RECENT_EVENTS
from helios_stream.logs.reader import Batch
from helios_stream.settings import Settings

REJECT_SCHEMA = 1

_REJECT_CHARS = 16_384
_REJECTS_AT_ONCE = 100_000
# A commit passes on event times for only some entities: those that are furthest behind, and the busiest of
# those that are ahead of the clock. With the longest names, these limits fill about half a message.
_MOST_ARRIVALS, _MOST_AHEAD = 300, 20
_ARRIVAL = (
    pl.col("events").sum(),
    pl.col("oldest").min(),
    pl.col("median").median().cast(pl.Int64),
    pl.col("newest").max(),
    pl.col("trailing").max().fill_null(pl.col("newest").max()),
)


def signals_of(requests: pl.DataFrame, settings: Settings, now: float) -> pl.DataFrame | None:
    """Give the signals of requests that were read just now, or None if no request has a path."""
    if requests["#path"].null_count() == len(requests):
        return None
    # A request that is dated further ahead than any time zone gets the present time. Otherwise it would wait
    # for its date, and an attack would stay hidden until then.
    stamp = pl.col("#time")
    stamps = pl.when(stamp <= int(now) + MAX_AHEAD_S).then(stamp).otherwise(int(now))
    return to_signals(requests.with_columns(stamps), settings)


class PendingCounts:
    def __init__(self, settings: Settings, started: float) -> None:
        self._settings, self.started = settings, started
        self._counts: dict[int, list[pl.DataFrame]] = defaultdict(list)
        self._dictionary = new_dictionary()
        self._filtered: Counter[int] = Counter()
        self._spans: dict[int, Spans] = defaultdict(dict)
        self._arrivals: list[pl.DataFrame] = []
        self.advances: dict[int, Advance] = {}
        self.rejects: list[bytes] = []
        self.signals: list[pl.DataFrame] = []
        self.read = self.rejected = self.rows = self.size = 0

    def add(self, batch: Batch, source: MessageLines, size: int, now: float) -> None:
        self.read += batch.read
        self.size += size
        self.move(source.next_offsets())
        for window, counts in count(batch.requests, self._settings, self._dictionary).items():
            self._counts[window].append(counts)
            self.rows += len(counts)

        time, line, partitions = pl.col("#time"), pl.col("#line"), source.partitions
        window_start = window_of(time, self._settings)
        events = batch.requests.select(line, time)
        if len(batch.filtered):  # Filtered requests also show how far event time has got.
            self._filtered.update(dict(batch.filtered.group_by(window_start).len().iter_rows()))
            events = events.merge_sorted(batch.filtered, "#line")
        events = events.with_columns(partitions.gather(events["#line"]))
        spans = events.group_by(window_start, "partition").agg(first=line.min(), last=line.max())
        for window, partition, first, last in spans.iter_rows():
            widen(self._spans[window], {partition: (int(source.offsets[first]), int(source.offsets[last]))})
        timely = events.filter(time <= now + MAX_AHEAD_S).group_by("partition")
        ends = timely.agg(first=time.head(RECENT_EVENTS), last=time.tail(RECENT_EVENTS))
        for partition, first, last in ends.iter_rows():
            advance = self.advances[partition]
            advance.first_times = (advance.first_times + first)[:RECENT_EVENTS]
            advance.last_times = (advance.last_times + last)[-RECENT_EVENTS:]

        self._add_arrivals(batch.requests, partitions, now)
        self._add_rejects(batch.rejects, source)

    def add_signals(self, signals: pl.DataFrame | None) -> None:
        if signals is not None:
            self.signals.append(signals)
            self.rows += len(signals)

    def move(self, offsets: Mapping[int, int]) -> None:
        for partition, offset in offsets.items():
            advance = self.advances.setdefault(partition, Advance(offset=offset))
            advance.offset = max(advance.offset, offset)

    def messages(self, now: float, topic_id: str) -> Iterator[bytes]:
        """Give the messages of counts."""
        parts = (
            part
            for window, spans in sorted(self._spans.items())
            for part in slices(window, self._cells(window), self._filtered[window], spans)
        )
        last = CountsMessage(
            at=now, read=self.read, rejected=self.rejected, topic_id=topic_id, advances=self.advances
        )
        if self._arrivals:
            arrivals = pl.concat(self._arrivals).group_by("entity", "is_ahead").agg(_ARRIVAL)
            ahead = pl.col("is_ahead")
            last.arrivals = _by_entity(arrivals.filter(~ahead).bottom_k(_MOST_ARRIVALS, by="oldest"))
            last.ahead = _by_entity(arrivals.filter(ahead).top_k(_MOST_AHEAD, by="events"))
        return pack(parts, last)

    def _add_arrivals(self, requests: pl.DataFrame, partitions: pl.Series, now: float) -> None:
        time = pl.col("#time")
        events = requests.select(
            time,
            partitions.gather(requests["#line"]),
            entity=pl.col(self._settings.entity),
            is_ahead=time > now + MAX_WAIT_S,
        )
        is_trailing = time < time.cum_max().over("partition") - IN_ORDER_WITHIN_S
        self._arrivals.append(
            events.with_columns(trailing=pl.when(is_trailing).then(time))
            .group_by("entity", "is_ahead")
            .agg(
                events=pl.len(),
                oldest=time.min(),
                median=time.median(),
                newest=time.max(),
                trailing=pl.col("trailing").max(),
            )
        )

    def _add_rejects(self, rejects: pl.DataFrame, source: MessageLines) -> None:
        self.rejected += len(rejects)
        if rejects.is_empty():
            return
        lines = rejects["#line"].to_numpy()
        rejects = rejects.with_columns(
            partition=source.partitions.gather(lines),
            offset=source.offsets[lines],
            line=source.places[lines],
            lines=1,
            text=pl.col("text").str.head(_REJECT_CHARS),
        )
        if len(rejects) > _REJECTS_AT_ONCE:
            # Merge the rejects that share a message and a reason. Writing a reject for each line would take
            # so long that the commit would time out.
            by_message = rejects.group_by("partition", "offset", "reason", maintain_order=True)
            rejects = by_message.agg(pl.col("line", "text").first(), pl.col("lines").sum())
        shared = {"schema": REJECT_SCHEMA, "topic": self._settings.topic}
        rows = rejects.select("partition", "offset", "line", "lines", "reason", "text").iter_rows(named=True)
        self.rejects += [orjson.dumps(shared | row) for row in rows]

    def _cells(self, window: int) -> pl.DataFrame | None:
        parts = self._counts[window]
        return add_up(parts) if len(parts) > 1 else next(iter(parts), None)


def _by_entity(arrivals: pl.DataFrame) -> dict[str, Arrival]:
    return {entity: Arrival(*rest) for entity, _, *rest in arrivals.iter_rows()}
