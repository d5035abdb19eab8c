"""Every incident on the incidents topic, including those that have ended."""

import logging
import threading
import time
from functools import cached_property

from confluent_kafka import Message

from helios_stream.errors import HeliosError
from helios_stream.live.state.incident_message import retention_s
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.incident_topic import incident_in
from helios_stream.stream.state.keyed_topic import KeyedTopic

log = logging.getLogger(__name__)

# Enough for a month of 500 sites. Past this, the lowest severity is dropped first, and within it the oldest.
MOST_INCIDENTS = 50_000


class _Stored:
    """An incident's message, which is parsed only when needed.

    An incident that grows has many messages, and only the last is worth parsing.
    """

    def __init__(self, message: Message) -> None:
        self._message: Message | None = message
        self.published_s = message.timestamp()[1] / 1000

    @cached_property
    def listed(self) -> Listed | None:
        message, self._message = self._message, None
        assert message is not None
        try:
            incident = incident_in(message).incident
            return Listed.of(incident) if incident else None
        except (ValueError, KeyError, TypeError, HeliosError) as error:
            log.warning("Skipped offset %s of %s: %r", message.offset(), message.topic(), error)
            return None


class TopicIncidents(KeyedTopic[_Stored]):
    def __init__(self, kafka: Kafka) -> None:
        super().__init__(kafka, kafka.topics.incidents)
        self._indexing = threading.Lock()
        self._indexed: tuple[list[_Stored], IncidentIndex] = ([], IncidentIndex())

    def index(self) -> IncidentIndex:
        """Read what is new, and return the index. It is empty if the pipeline has no incidents topic."""
        with self._indexing:
            stored = self.all() if self.is_there() else []
            if stored != self._indexed[0]:
                since_s = time.time() - retention_s(self._kafka.settings)
                fresh = IncidentIndex(
                    one.listed for one in stored if one.published_s >= since_s and one.listed
                )
                index = IncidentIndex(fresh.all[:MOST_INCIDENTS])
                kept = set(index.all)
                self._indexed = (
                    self.keep(lambda one: one.published_s >= since_s and one.listed in kept),
                    index,
                )
            return self._indexed[1]

    def _parse(self, message: Message) -> _Stored:
        return _Stored(message)
