"""Verdicts in their compacted topic, keyed by id."""

import logging
import threading

import orjson

from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import SettingsError
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.kafka.transactions import Outgoing, deliver

log = logging.getLogger(__name__)


class VerdictTopic:
    """Every call blocks on Kafka and may raise KafkaException. Threads may share it. The caller closes it."""

    def __init__(self, kafka: Kafka) -> None:
        self._kafka = kafka
        self._lock = threading.Lock()
        self._reader: TopicReader | None = None
        self._verdicts: dict[bytes, Verdict] = {}

    def all(self) -> list[Verdict]:
        """The verdicts as they stand now, expired ones too."""
        with self._lock:
            try:
                self._catch_up()
            except BaseException:
                self._forget()
                raise
            return list(self._verdicts.values())

    def put(self, *verdicts: Verdict) -> None:
        topic = self._kafka.topics.verdicts
        deliver(self._kafka, *(Outgoing(topic, one.id, orjson.dumps(one.to_dict())) for one in verdicts))

    def remove(self, verdict_id: str) -> None:
        deliver(self._kafka, Outgoing(self._kafka.topics.verdicts, verdict_id, None))

    def close(self) -> None:
        with self._lock:
            self._forget()

    def _catch_up(self) -> None:
        self._reader = self._reader or TopicReader(self._kafka, self._kafka.topics.verdicts)
        for message in self._reader.read_to():
            key, value = message.key() or b"", message.value()
            self._verdicts.pop(key, None)
            try:
                if value is not None:
                    self._verdicts[key] = Verdict.from_dict(orjson.loads(value))
            except (SettingsError, ValueError) as error:
                log.warning("Offset %s of %s is no verdict: %s", message.offset(), message.topic(), error)

    def _forget(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader, self._verdicts = None, {}
