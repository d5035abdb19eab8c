"""Adds partial counts to the open windows, and says which windows are due to close."""

import polars as pl

from helios_stream.analysis.counting import new_dictionary
from helios_stream.live.rank.event_time import Reading
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.state.counts_message import CountsMessage, Slice, read_cells
from helios_stream.live.state.progress import Progress, Window
from helios_stream.settings import Settings

_MOST_LATE_ENTITIES = 100  # `Delays` remembers no more than this.


def apply(
    offset: int,
    message: CountsMessage,
    progress: Progress,
    table: WindowTable,
    settings: Settings,
    now: float,
) -> dict[str, tuple[int, int]]:
    """Add a message's counts to their windows, and move the progress past the message.

    For each entity with late events, return their number and the end of their oldest window. Whether a window
    or a partition is idle is measured by `now`, not by the time in the message, so that the workers' clocks
    need not agree.
    """
    accounting = progress.accounting
    accounting.read += message.read
    accounting.rejected += message.rejected
    late: dict[str, tuple[int, int]] = {}
    for part in message.slices:
        accounting.filtered += part.filtered
        if progress.is_published(part.window):
            accounting.late += part.requests
            for entity, requests in _busiest(part):
                events, end = late.get(entity, (0, part.window + settings.window))
                late[entity] = (events + requests, end)
            continue
        accounting.counted += part.requests
        if part.window not in progress.windows:
            is_backfill = _closes_at(part.window, settings) <= progress.watermarks.frontier
            progress.windows[part.window] = Window(is_backfill=is_backfill)
        window = progress.windows[part.window]
        if window.replay_from is None:
            window.replay_from, window.opened_at = offset, message.at
        table.add(part, window, now)
    if message.topic_id and message.topic_id != progress.topic_id:
        progress.topic_id = message.topic_id
        for known in progress.watermarks.partitions.values():
            known.offset = 0
    for partition, advance in message.advances.items():
        progress.advance(partition, advance, now)
    progress.draining |= message.drain
    progress.position = offset + 1
    return late


def due(progress: Progress, time: Reading, settings: Settings) -> list[int]:
    """The windows that event time has passed.

    A backfill's window is due only once it has also had no new counts for --idle-after.
    """
    return sorted(
        start
        for start, window in progress.windows.items()
        if _closes_at(start, settings) <= time.watermark - time.wait_s
        and (not window.is_backfill or time.at - window.touched_at >= settings.idle_after)
    )


def surplus(progress: Progress, settings: Settings) -> list[int]:
    """The windows to publish early, so that no more than --max-open-windows stay open.

    The smallest go first. Among windows of equal size, those furthest from the present event time go first.
    """
    windows, frontier = progress.windows, progress.watermarks.frontier
    if len(windows) <= settings.max_open_windows:
        return []
    by_worth = sorted(windows, key=lambda start: (-windows[start].requests, abs(start - frontier)))
    return sorted(by_worth[settings.max_open_windows :])


def _busiest(part: Slice) -> list[tuple[str, int]]:
    if not part.rows:
        return []
    totals = read_cells(part.cells, new_dictionary()).group_by("entity").agg(pl.col("requests").sum())
    return totals.top_k(_MOST_LATE_ENTITIES, by="requests").rows()


def _closes_at(start: int, settings: Settings) -> int:
    return start + settings.window + settings.lateness_s
