"""Verdicts in their compacted topic, keyed by id."""

import orjson
from confluent_kafka import Message

from helios_stream.analysis.verdicts import Verdict
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.transactions import Outgoing, deliver
from helios_stream.stream.state.keyed_topic import KeyedTopic


class VerdictTopic(KeyedTopic[Verdict]):
    """Expired ones are among them."""

    def __init__(self, kafka: Kafka) -> None:
        # It has no transactions, so a read never waits for an empty fetch, and those can be few.
        super().__init__(kafka, kafka.topics.verdicts, fetch_wait_max_ms=2000)

    def put(self, *verdicts: Verdict) -> None:
        messages = (Outgoing(self._topic, one.id, orjson.dumps(one.to_dict())) for one in verdicts)
        deliver(self._kafka, *messages)

    def remove(self, verdict_id: str) -> None:
        deliver(self._kafka, Outgoing(self._topic, verdict_id, None))

    def _parse(self, message: Message) -> Verdict:
        return Verdict.from_dict(orjson.loads(message.value() or b""))
