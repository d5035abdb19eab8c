"""Brings a worker up to what Kafka holds, whatever became of its disk or of the worker before it."""

import logging
from collections.abc import Callable

import orjson

from helios_stream.analysis.records import from_iso
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.state.counts_message import CountsMessage
from helios_stream.live.state.progress import Progress, definition
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader, decoded
from helios_stream.stream.state.state_topic import State

log = logging.getLogger(__name__)


def restore(
    kafka: Kafka, state: State, table: WindowTable, heartbeat: Callable[[], None]
) -> tuple[Progress, bool]:
    """Make the table agree with the checkpoint. Also say whether retention had deleted needed counts."""
    checkpoint = state.checkpoint or first_checkpoint(kafka)
    first = kafka.starts(kafka.topics.counts, [0])[0]
    lacks_counts: list[bool] = []
    progress = table.restore(
        checkpoint,
        lambda: lacks_counts.append(_rebuild(kafka, checkpoint, state.parked, table, first, heartbeat)),
    )
    is_lossy = any(lacks_counts)
    if not first <= progress.position <= _end(kafka, progress):
        # Past the end, the topic was cut short or made again. Only what is newer has not been applied.
        heard_at = max((one.heard_at for one in progress.watermarks.partitions.values()), default=0)
        progress.position = (
            first if progress.position < first else kafka.offset_at(kafka.topics.counts, heard_at)
        )
        is_lossy = True
        for start, window in progress.windows.items():
            window.incomplete = True
            table.touch(start)
        for partition in kafka.need_partitions(progress.definition["topic"]):
            progress.lose(partition)
    if is_lossy:
        log.error(
            "Counts are lost: they were deleted from %s before their windows closed. Those windows are "
            "marked incomplete. Unless the topic itself was deleted, raise its retention.",
            kafka.topics.counts,
        )
    return progress, is_lossy


def _end(kafka: Kafka, progress: Progress) -> int:
    return kafka.ends_past(kafka.topics.counts, {0: progress.position})[0]


def first_checkpoint(kafka: Kafka) -> Progress:
    progress = Progress(definition=definition(kafka.settings))
    if kafka.ends(kafka.topics.counts, [0], stable=False)[0]:
        log.error(
            "The checkpoint is gone from %s, and with it the history. Alerts will learn again. "
            "The topic needs cleanup.policy=compact.",
            kafka.topics.state,
        )
    if any(kafka.ends(kafka.topics.windows).values()):  # What is on it must not be published again.
        with TopicReader(kafka, kafka.topics.windows) as reader:
            for message in reader.read_to():
                summary = orjson.loads(message.value() or b"")
                start, end = from_iso(summary["window_start"]), from_iso(summary["window_end"])
                if not progress.is_published(start):
                    progress.publish(start, end)
    return progress


def _rebuild(
    kafka: Kafka,
    progress: Progress,
    parked: list[bytes],
    table: WindowTable,
    first: int,
    heartbeat: Callable[[], None],
) -> bool:
    for message in map(CountsMessage.decode, parked):
        for part in message.slices:
            table.add(part, progress.windows[part.window], message.at)
    replays = {
        start: one.replay_from for start, one in progress.windows.items() if one.replay_from is not None
    }
    end = min(progress.position, _end(kafka, progress))
    lost = [start for start, offset in replays.items() if offset < first or end < progress.position]
    for start in lost:
        progress.windows[start].incomplete = True
    if replays and end == progress.position:
        log.info("Rebuilding %d open windows from %s.", len(replays), kafka.topics.counts)
        with TopicReader(
            kafka, kafka.topics.counts, {0: max(first, min(replays.values()))}, strict=True
        ) as reader:
            for offset, message in decoded(reader.read_to({0: end}, heartbeat), CountsMessage.decode):
                for part in message.slices:
                    if replays.get(part.window, end) <= offset < end:
                        table.add(part, progress.windows[part.window], message.at)
                table.save(progress, is_whole=False)
    for start in progress.windows:
        table.touch(start)
    return bool(lost)
