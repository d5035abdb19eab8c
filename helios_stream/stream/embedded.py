"""A broker inside this process, for the demo."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from confluent_kafka import Producer

from helios_stream.stream.kafka.clients import TIMEOUT_S


@contextmanager
def embedded_broker(topics: Iterable[str]) -> Iterator[str]:
    """Start librdkafka's built-in broker on loopback, and yield its address.

    It needs no Java, keeps about 5 MB a partition, and suits only the demo. It lives inside one client,
    and makes a topic at its first mention.
    """
    host = Producer({"test.mock.num.brokers": 1, "log_level": 2})
    for topic in topics:
        host.list_topics(topic, timeout=TIMEOUT_S)
    (broker,) = host.list_topics(timeout=TIMEOUT_S).brokers.values()
    yield f"{broker.host}:{broker.port}"
