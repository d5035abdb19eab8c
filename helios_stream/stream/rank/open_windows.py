"""Adds partial counts to the open windows, and says which windows are due to close."""

from helios_stream.settings import Settings
from helios_stream.stream.rank.window_table import WindowTable
from helios_stream.stream.state.counts_message import CountsMessage
from helios_stream.stream.state.progress import Progress, Window


def apply(
    offset: int, message: CountsMessage, progress: Progress, table: WindowTable, settings: Settings
) -> None:
    accounting = progress.accounting
    accounting.read += message.read
    accounting.rejected += message.rejected
    for part in message.slices:
        accounting.filtered += part.filtered
        if progress.is_published(part.window):
            accounting.late += part.requests
            continue
        accounting.counted += part.requests
        if part.window not in progress.windows:
            is_backfill = _closes_at(part.window, settings) <= progress.watermarks.frontier
            progress.windows[part.window] = Window(is_backfill=is_backfill)
        window = progress.windows[part.window]
        if window.replay_from is None:
            window.replay_from, window.opened_at = offset, message.at
        table.add(part, window, message.at)
    if message.topic_id and message.topic_id != progress.topic_id:
        progress.topic_id = message.topic_id
        for known in progress.watermarks.partitions.values():
            known.offset = 0
    for partition, advance in message.advances.items():
        progress.advance(partition, advance, message.at)
    progress.draining |= message.drain
    progress.position = offset + 1


def due(progress: Progress, watermark: float | None, heard_until: float, settings: Settings) -> list[int]:
    """The windows that the watermark has passed.

    It says nothing about a backfill's, which close once no counts have come for a while. All counts
    written before `heard_until` have been applied.
    """
    return sorted(
        start
        for start, window in progress.windows.items()
        if watermark is not None
        and _closes_at(start, settings) <= watermark
        and (not window.is_backfill or heard_until - window.touched_at >= settings.idle_after)
    )


def surplus(progress: Progress, settings: Settings) -> list[int]:
    """The windows over the limit: the smallest, and of equals those furthest from the watermark."""
    windows, frontier = progress.windows, progress.watermarks.frontier
    if len(windows) <= settings.max_open_windows:
        return []
    by_worth = sorted(windows, key=lambda start: (-windows[start].requests, abs(start - frontier)))
    return sorted(by_worth[settings.max_open_windows :])


def _closes_at(start: int, settings: Settings) -> int:
    return start + settings.window + settings.lateness_s
