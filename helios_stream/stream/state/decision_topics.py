"""What people decide, in compacted topics that are keyed by id: verdicts, and the triage of incidents."""

import orjson
from confluent_kafka import Message

from helios_stream.analysis.incidents.triage import Triage
from helios_stream.analysis.verdicts import Verdict
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topics import COMPACTED, create_topics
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


class TriageTopic(KeyedTopic[Triage]):
    """The topic is made when it is first written to, so a pipeline that has no use for it needs none."""

    def __init__(self, kafka: Kafka) -> None:
        super().__init__(kafka, kafka.topics.triage, fetch_wait_max_ms=2000)

    def triage(self) -> list[Triage]:
        return self.all() if self.is_there() else []

    def set_triage(self, incident_id: str, triage: Triage | None) -> None:
        """Raises HeliosError if the topic cannot be made."""
        create_topics(self._kafka, {self._topic: COMPACTED})
        value = orjson.dumps(triage.to_dict()) if triage else None
        deliver(self._kafka, Outgoing(self._topic, incident_id, value))

    def _parse(self, message: Message) -> Triage:
        return Triage.from_dict(orjson.loads(message.value() or b""))
