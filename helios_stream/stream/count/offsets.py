"""How far the log topic has been counted: the group's offsets, and the header that is stored with each."""

import logging
from collections.abc import Iterable, Mapping

from confluent_kafka import TopicPartition

from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.state.counts_message import decoded
from helios_stream.stream.state.state_topic import read_checkpoint

log = logging.getLogger(__name__)

GROUP = "count"

_HEADER_VERSION = "1:"


def to_commit(topic: str, offsets: Mapping[int, int], headers: Mapping[int, str]) -> list[TopicPartition]:
    """A partition's header line is stored with its offset, behind a version, for whoever reads on."""
    return [
        TopicPartition(
            topic, partition, offset, _HEADER_VERSION + headers[partition] if partition in headers else ""
        )
        for partition, offset in offsets.items()
    ]


def committed_headers(committed: Iterable[TopicPartition]) -> dict[int, str]:
    return {
        one.partition: one.metadata.removeprefix(_HEADER_VERSION)
        for one in committed
        if one.metadata and one.metadata.startswith(_HEADER_VERSION)
    }


def offsets_counted(kafka: Kafka, topic_id: str) -> dict[int, int]:
    """How far the log topic has been read, going by Helios's own topics."""
    is_new = not any(kafka.ends(kafka.topics.counts).values())
    if is_new or (checkpoint := read_checkpoint(kafka)) is None:
        return {}
    partitions = checkpoint.watermarks.partitions.items()
    offsets = {checkpoint.topic_id: {number: one.offset for number, one in partitions if one.offset}}
    with TopicReader(kafka, kafka.topics.counts, {0: checkpoint.position}) as reader:
        for _, message in decoded(reader.read_to()):
            advances = message.advances.items()
            offsets.setdefault(message.topic_id, {}).update({number: one.offset for number, one in advances})
    if topic_id not in offsets and any(offsets.values()):
        log.warning(
            "The topic %s was deleted and made again, so it is read from its start. Whatever the old one "
            "held unread is lost.",
            kafka.settings.topic,
        )
    return offsets.get(topic_id, {})
