"""The incidents topic: each message is an incident's present state, keyed by id. A tombstone withdraws it."""

from confluent_kafka import Message

from helios_stream.errors import HeliosError
from helios_stream.live.state.incident_message import IncidentMessage
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.keyed_topic import KeyedTopic

HEADER = "helios"


def header_of(message: Message) -> bytes | None:
    header = dict(message.headers() or ()).get(HEADER)
    return header if isinstance(header, bytes) else None


def incident_in(message: Message) -> IncidentMessage:
    """Raises ValueError for what Helios did not write, and HeliosError for a newer version."""
    return IncidentMessage.decode((message.key() or b"").decode(), message.value(), header_of(message))


class IncidentTopic(KeyedTopic[IncidentMessage]):
    """The incidents that are open. Those that have ended stay on the topic, but not in memory."""

    def __init__(self, kafka: Kafka) -> None:
        super().__init__(kafka, kafka.topics.incidents)

    def _parse(self, message: Message) -> IncidentMessage | None:
        found = incident_in(message)
        return found if found.incident and found.incident["status"] == "open" else None


def need_incidents(kafka: Kafka) -> None:
    if kafka.partitions(kafka.topics.incidents) is None:
        raise HeliosError(
            f"There is no topic {kafka.topics.incidents}. Check --app-id, and that a worker runs without "
            "--no-incidents. If it could not create the topic, its log says what is missing."
        )
