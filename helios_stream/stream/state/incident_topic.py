"""The incidents topic: each message is an incident's present state, keyed by id. A tombstone withdraws it."""

from dataclasses import dataclass
from typing import Self

import orjson
from confluent_kafka import Message

from helios_stream.analysis.incidents.incident import Severity
from helios_stream.analysis.incidents.kinds.table import KINDS
from helios_stream.analysis.incidents.limits import DAY_S
from helios_stream.analysis.incidents.published import SCHEMA, PublishedIncident
from helios_stream.errors import HeliosError, check_version
from helios_stream.settings import Settings
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.transactions import Outgoing
from helios_stream.stream.state.changelog_topic import Versioned
from helios_stream.stream.state.keyed_topic import KeyedTopic

_HEADER = "helios"


class Context(Versioned):
    """A message's header: what a reader would otherwise need the earlier messages or the settings for."""

    entity: str
    kind: str
    is_first: bool = False
    was_open_as: Severity | None = None  # In the message before, if that was recent.
    is_recent: bool = False  # It has been published within a day of its last request, so it is no old log's.
    trusted_proxies: tuple[str, ...] = ()


@dataclass(frozen=True)
class IncidentMessage:
    """Without an `incident`, it is withdrawn."""

    id: str
    incident: PublishedIncident | None
    context: Context

    def outgoing(self, topic: str) -> Outgoing:
        value = orjson.dumps(self.incident) if self.incident else None
        return Outgoing(topic, self.id, value, headers={_HEADER: self.context.encode()})

    @classmethod
    def of(cls, message: Message) -> Self:
        """Raises ValueError for what Helios did not write, and HeliosError for a newer version."""
        header = dict(message.headers() or ()).get(_HEADER)
        if not isinstance(header, bytes):
            raise ValueError("it lacks Helios's header")
        context, value = Context.decode(header, "An incident's header"), message.value()
        incident = orjson.loads(value) if value else None
        if incident is not None:
            check_version(isinstance(incident, dict) and incident.get("schema"), SCHEMA, "An incident")
        return cls((message.key() or b"").decode(), incident, context)


class IncidentTopic(KeyedTopic[IncidentMessage]):
    """The incidents that are open. Those that have ended stay on the topic, but not in memory."""

    def __init__(self, kafka: Kafka) -> None:
        super().__init__(kafka, kafka.topics.incidents)

    def _parse(self, message: Message) -> IncidentMessage | None:
        found = IncidentMessage.of(message)
        return found if found.incident and found.incident["status"] == "open" else None


def retention_s(settings: Settings) -> int:
    """An open incident that does not grow has no new message, so its last must outlast its quiet time."""
    return max(settings.retention, *(kind.quiet_s + DAY_S for kind in KINDS.values()))


def need_incidents(kafka: Kafka) -> None:
    if kafka.partitions(kafka.topics.incidents) is None:
        raise HeliosError(
            f"There is no topic {kafka.topics.incidents}. Check --app-id, and that a worker runs without "
            "--no-incidents. If it could not create the topic, its log says what is missing."
        )
