"""A pipeline's results, read from its topics."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaException

from helios_stream.live.clock import SYSTEM_CLOCK
from helios_stream.live.count.lines import MessageLines
from helios_stream.live.state.delays import Delays
from helios_stream.live.state.incident_message import IncidentMessage
from helios_stream.review.incidents.index import IncidentIndex
from helios_stream.review.results import NoAnswerError, Results
from helios_stream.stream.count.sample import sample_topic
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.results.topic_archive import TopicArchive
from helios_stream.stream.results.topic_incidents import TopicIncidents
from helios_stream.stream.results.topic_log import TopicLog
from helios_stream.stream.state.decision_topics import TriageTopic, VerdictTopic
from helios_stream.stream.state.incident_topic import IncidentTopic, need_incidents
from helios_stream.stream.state.state_topic import read_checkpoint


class TopicResults(Results):
    """It reads nothing until it is asked. Every call may raise KafkaException."""

    def __init__(self, kafka: Kafka) -> None:
        self._kafka, self._archive = kafka, TopicArchive(kafka)
        self._open_incidents, self._all_incidents = IncidentTopic(kafka), TopicIncidents(kafka)
        log, verdicts, triage = TopicLog(kafka, self._archive), VerdictTopic(kafka), TriageTopic(kafka)
        super().__init__(kafka.settings, SYSTEM_CLOCK, log, verdicts, triage)
        self._readers = (log, self._archive, self._open_incidents, self._all_incidents, verdicts, triage)

    def archive(self) -> TopicArchive:
        self._archive.refresh()
        return self._archive

    def incidents(self, needed: bool = False) -> IncidentIndex:
        if needed:
            need_incidents(self._kafka)
        return self._all_incidents.index()

    def has_incidents(self) -> bool:
        return self._all_incidents.is_there()

    def open_incidents(self) -> list[IncidentMessage]:
        need_incidents(self._kafka)
        return self._open_incidents.all()

    @contextmanager
    def asking(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as failure:
            raise NoAnswerError("Kafka", self._kafka.scrub(failure.args[0].str())) from None

    def close(self) -> None:
        for reader in self._readers:
            reader.close()

    def _read_delays(self) -> Delays:
        has_state = self._kafka.partitions(self._kafka.topics.state)
        checkpoint = read_checkpoint(self._kafka, any_settings=True) if has_state else None
        return checkpoint.delays if checkpoint else Delays()

    def _newest_lines(self, most_bytes: int) -> MessageLines | None:
        topic = self.settings.topic
        return (
            sample_topic(self._kafka, topic, most_bytes) if topic and self._kafka.partitions(topic) else None
        )
