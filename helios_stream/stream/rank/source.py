"""Fetches the counts topic for the rank agent, while this worker is it."""

import time
from dataclasses import dataclass

from confluent_kafka import KafkaException, Message

from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.rank.election import Election, Term

_WAIT_S = 0.2
_STANDBY_S = 0.05


@dataclass(frozen=True)
class CountsBatch:
    """`position` is the next offset. Without a term, this worker is not the rank agent."""

    term: Term | None
    messages: list[Message]
    position: int = 0


class CountsSource:
    """For one thread. An error ends the term."""

    def __init__(self, kafka: Kafka, election: Election) -> None:
        self._kafka, self._election = kafka, election
        self._term: Term | None = None
        self._reader: TopicReader | None = None

    def fetch(self) -> CountsBatch:
        term = self._election.term
        if term is not self._term:
            self.close()
            self._term = term
        if term is None or term.is_over or term.position is None:
            time.sleep(_STANDBY_S)
            return CountsBatch(term, [])
        try:
            self._reader = self._reader or TopicReader(
                self._kafka, self._kafka.topics.counts, {0: term.position}, strict=True
            )
            return CountsBatch(term, self._reader.poll(_WAIT_S, limit=20), self._reader.position[0])
        except KafkaException:
            term.is_over = True
            raise

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader = None
