"""How far the log topic has been counted: the group's offsets, and the header that is stored with each."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from confluent_kafka import TopicPartition

from helios_stream.live.journal import decoded
from helios_stream.live.state.counts_message import CountsMessage
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.kafka.transactions import Outgoing, deliver
from helios_stream.stream.state.journal_topic import journal_messages
from helios_stream.stream.state.state_topic import read_checkpoint

log = logging.getLogger(__name__)

GROUP = "count"

# Helios signs each offset with this version, and Kafka's own tools leave nothing there.
_SIGNATURE = "1"
_HEADER_VERSION = f"{_SIGNATURE}:"


def to_commit(topic: str, offsets: Mapping[int, int], headers: Mapping[int, str]) -> list[TopicPartition]:
    """A partition's header line is stored with its offset, behind a version, for whoever reads on."""
    return [
        TopicPartition(
            topic, number, offset, _HEADER_VERSION + headers[number] if number in headers else _SIGNATURE
        )
        for number, offset in offsets.items()
    ]


def committed_headers(committed: Iterable[TopicPartition]) -> dict[int, str]:
    return {
        one.partition: one.metadata.removeprefix(_HEADER_VERSION)
        for one in committed
        if one.metadata and one.metadata.startswith(_HEADER_VERSION)
    }


def where_to_resume(
    kafka: Kafka,
    topic: str,
    topic_id: str,
    committed: Sequence[TopicPartition],
    heartbeat: Callable[[], None],
) -> tuple[dict[int, int], set[int]]:
    """Hold the group's offsets against what Helios's own topics say was counted.

    Give the next offset of each partition that is not to be read from its start, and the partitions in
    which someone has had the group skip events.
    """
    stored = {one.partition: one.offset for one in committed if one.offset >= 0}
    signed = {one.partition for one in committed if (one.metadata or "").startswith(_SIGNATURE)}
    counted = _offsets_counted(kafka, kafka.ends(kafka.topics.counts, [0], stable=False)[0], heartbeat)
    if any(offset > counted.get(topic_id, {}).get(number, 0) for number, offset in stored.items()):
        # Before anything is made of that, rule out an end from a broker that is no longer the leader.
        nothing = Outgoing(kafka.topics.counts, None, CountsMessage(at=time.time()).encode(), 0)
        counted = _offsets_counted(kafka, deliver(kafka, nothing) + 1, heartbeat)
    if committed and not stored and topic_id not in counted and any(counted.values()):
        log.warning(
            "The topic %s was deleted and made again, so it is read from its start. Whatever the old one "
            "held unread is lost.",
            topic,
        )

    own, group = counted.get(topic_id, {}), f"{kafka.settings.app_id}-{GROUP}"
    offsets = {one.partition: own[one.partition] for one in committed if one.partition in own} | stored
    skipped = set()
    for number, offset in sorted(stored.items()):
        found = f"The group {group} is at offset {offset} in partition {number} of {topic}"
        if offset < own.get(number, 0):
            offsets[number] = own[number]
            if number in signed:  # Nobody moved it. The answer is old, or another worker has gone on since.
                continue
            log.error(
                "%s, but events up to %d are counted. Going on from there, as they would count twice. "
                "To read them again, stop the workers and run `helios reset`.",
                *(found, own[number]),
            )
        elif number not in own and any(number in other for other in counted.values()):
            pass  # The log topic has a new id but the group's offsets, so both were copied from elsewhere.
        elif offset and number not in own and number in signed:
            del offsets[number]
            log.warning("%s, but the topics that held its counts are gone. Reading it from its start.", found)
        elif offset and number not in own:
            log.warning(
                "%s, and nothing before that is counted. Going on from there. To read it all, stop the "
                "workers and run `helios reset`.",
                found,
            )
        elif offset > own.get(number, 0) and number not in signed:
            skipped.add(number)
            log.error(
                "%s, but only events up to %d are counted. The windows of those between are marked "
                "incomplete.",
                *(found, own[number]),
            )
    return offsets, skipped


def _offsets_counted(kafka: Kafka, end: int, heartbeat: Callable[[], None]) -> dict[str, dict[int, int]]:
    """For each id that the log topic has had, how far it was read. `end` is the counts topic's."""
    offsets, position = {}, 0
    if checkpoint := read_checkpoint(kafka):
        partitions = checkpoint.watermarks.partitions.items()
        offsets[checkpoint.topic_id] = {number: one.offset for number, one in partitions if one.offset}
        position = checkpoint.position
    if position < end:
        with TopicReader(kafka, kafka.topics.counts, {0: position}) as reader:
            messages = journal_messages(reader.read_to({0: end}, heartbeat))
            for _, message in decoded(kafka.topics.counts, messages, CountsMessage.decode):
                advances = {number: one.offset for number, one in message.advances.items()}
                offsets.setdefault(message.topic_id, {}).update(advances)
    return offsets
