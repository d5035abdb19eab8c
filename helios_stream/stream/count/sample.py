"""A sample of the log topic, for a dry run or to see when it begins."""

import math

from confluent_kafka import Message

from helios_stream.live.count.lines import MessageLines
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.message_lines import message_lines
from helios_stream.stream.kafka.topic_reader import TopicReader

_OLDEST, _NEWEST, _PARTITIONS = 20, 500, 12


def sample_topic(kafka: Kafka, topic: str, limit_bytes: int) -> MessageLines:
    """The newest messages, after the oldest few, where a header would be."""
    partitions = kafka.need_partitions(topic)[:_PARTITIONS]
    starts, ends = kafka.starts(topic, partitions), kafka.ends(topic, partitions)
    middles = {number: min(starts[number] + _OLDEST, end) for number, end in ends.items()}
    recent = {number: max(middles[number], end - _NEWEST) for number, end in ends.items()}
    return message_lines(
        [_read(kafka, topic, starts, middles, limit_bytes), _read(kafka, topic, recent, ends, limit_bytes)]
    )


def oldest_lines(kafka: Kafka, topic: str) -> MessageLines:
    starts = kafka.starts(topic, kafka.need_partitions(topic)[:_PARTITIONS])
    ends = {number: min(starts[number] + _OLDEST, end) for number, end in kafka.ends(topic, starts).items()}
    return message_lines([_read(kafka, topic, starts, ends, math.inf)])


def _read(
    kafka: Kafka, topic: str, starts: dict[int, int], ends: dict[int, int], limit_bytes: float
) -> list[Message]:
    sample, size = [], 0
    with TopicReader(kafka, topic, starts) as reader:
        for message in reader.read_to(ends):
            if (message.offset() or 0) < ends[message.partition() or 0]:
                sample.append(message)
                size += len(message)
            if size > limit_bytes:
                break
    return sample
