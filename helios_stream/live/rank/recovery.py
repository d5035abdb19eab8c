"""Brings the table up to what has been committed, whatever became of the disk or of the last engine."""

import logging

from helios_stream.live.journal import decoded
from helios_stream.live.rank.counts_journal import CountsJournal
from helios_stream.live.rank.stored import State
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.state.counts_message import CountsMessage
from helios_stream.live.state.progress import Progress

log = logging.getLogger(__name__)


def restore(journal: CountsJournal, state: State, table: WindowTable) -> tuple[Progress, bool]:
    """Make the table agree with the checkpoint.

    Return the progress, and whether counts were deleted from the journal while they were still needed.
    """
    checkpoint = state.checkpoint or journal.first_checkpoint()
    first = journal.first()
    lacks_counts: list[bool] = []
    progress = table.restore(
        checkpoint, lambda: lacks_counts.append(_rebuild(journal, checkpoint, state.parked, table, first))
    )
    is_lossy = any(lacks_counts)
    if not first <= progress.position <= journal.end(progress.position):
        # A position before the journal's start means that unread messages were deleted. A position past its
        # end means that it was cut short or made again. In that case, go on from the time when events last
        # came, as all older messages have been applied.
        heard_at = max((one.heard_at for one in progress.watermarks.partitions.values()), default=0)
        progress.position = first if progress.position < first else journal.offset_at(heard_at)
        is_lossy = True
        for start, window in progress.windows.items():
            window.incomplete = True
            table.touch(start)
        for partition in journal.log_ends():
            progress.lose(partition)
    if is_lossy:
        journal.report_loss()
    return progress, is_lossy


def _rebuild(
    journal: CountsJournal, progress: Progress, parked: list[bytes], table: WindowTable, first: int
) -> bool:
    """Fill the table from the parked cells and the journal. Return whether any window has lost counts."""
    for message in map(CountsMessage.decode, parked):
        for part in message.slices:
            table.add(part, progress.windows[part.window], message.at)
    replays = {
        start: one.replay_from for start, one in progress.windows.items() if one.replay_from is not None
    }
    end = min(progress.position, journal.end(progress.position))
    lost = [start for start, offset in replays.items() if offset < first or end < progress.position]
    for start in lost:
        progress.windows[start].incomplete = True
    if replays and end == progress.position:
        log.info("Rebuilding %d open windows from %s.", len(replays), journal.name)
        messages = journal.read(max(first, min(replays.values())), end)
        for offset, message in decoded(journal.name, messages, CountsMessage.decode):
            for part in message.slices:
                if replays.get(part.window, end) <= offset < end:
                    table.add(part, progress.windows[part.window], message.at)
            table.save(progress, is_whole=False)
    for start in progress.windows:
        table.touch(start)
    return bool(lost)
