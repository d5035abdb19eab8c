"""Puts a receiver's notifier together from the topics that it reads."""

from collections.abc import Iterator, Mapping
from functools import partial

from helios_stream.live.notify.feeds import AlertFeed, Feed, IncidentFeed
from helios_stream.live.notify.notifier import Notifier
from helios_stream.live.notify.outbox import PublishedResult
from helios_stream.live.notify.receivers import Receiver
from helios_stream.live.services import Services
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.notify.outbox import TopicOutbox, published_result
from helios_stream.stream.state.incident_topic import IncidentTopic


def notifier_for(kafka: Kafka, receiver: Receiver, services: Services) -> Notifier:
    topic = kafka.topics.incidents if receiver.least else kafka.topics.recommendations
    return Notifier(services, receiver, feed_for(kafka, receiver), TopicOutbox(kafka, topic, receiver.group))


def feed_for(kafka: Kafka, receiver: Receiver) -> Feed:
    if receiver.least:
        return IncidentFeed(kafka.settings, receiver, IncidentTopic(kafka))
    return AlertFeed(kafka.settings, partial(read_records, kafka))


def read_records(
    kafka: Kafka, firsts: Mapping[int, int], ends: Mapping[int, int], since: float
) -> Iterator[PublishedResult]:
    topic = kafka.topics.recommendations
    starts = {number: max(first, kafka.offset_at(topic, since, number)) for number, first in firsts.items()}
    if any(starts[number] < end for number, end in ends.items()):
        with TopicReader(kafka, topic, starts) as reader:
            results = map(published_result, reader.read_to(ends))
            yield from (result for result in results if result.offset < ends[result.partition])
