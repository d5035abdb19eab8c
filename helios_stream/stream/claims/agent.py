"""An agent whose state follows the partitions that it holds."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from confluent_kafka import KafkaException

from helios_stream.live.journal import JournalMessage
from helios_stream.live.table import DamagedError, Table
from helios_stream.stream.claims.election import Term
from helios_stream.stream.claims.source import Fetched
from helios_stream.stream.state.journal_topic import journal_messages


class Holder(Protocol):
    """The engine of one partition, for one term."""

    @property
    def position(self) -> int:
        """Where reading begins."""

    def handle(self, messages: Sequence[JournalMessage], position: int) -> None:
        """Also called without messages, several times a second."""

    def hand_over(self) -> None:
        """The worker stops. Commit what spares the next holder work."""


class ClaimingAgent:
    """For one thread. Any error ends the term, and the next term starts from what Kafka holds.

    `begin` claims a partition and makes its engine, or gives None to be asked again. `ended` is called with
    each partition whose term has ended.
    """

    def __init__(
        self,
        tables: Sequence[Table[Any]],
        begin: Callable[[int], Holder | None],
        ended: Callable[[int], object],
    ) -> None:
        self._tables, self._begin, self._ended = tables, begin, ended
        self._holders: dict[Term, Holder] = {}

    def handle(self, batch: Sequence[Fetched]) -> None:
        """One partition's error is raised only after the others have had their messages."""
        for term in [term for term in self._holders if term.is_over]:
            self._end(term)
        failure = None
        for fetched in batch:
            try:
                self._handle(fetched)
            except DamagedError as error:
                error.report()
                self._tables[fetched.term.partition].clear()
                self._end(fetched.term)
            except KafkaException as error:
                self._end(fetched.term)
                failure = failure or error
            except BaseException:
                self._end(fetched.term)
                raise
        if failure:
            raise failure

    def close(self) -> None:
        try:
            for term, holder in self._holders.items():
                if not term.is_over:
                    holder.hand_over()
        finally:
            for table in self._tables:
                table.close()

    def _handle(self, fetched: Fetched) -> None:
        term = fetched.term
        if term.is_over:
            return
        if term not in self._holders:
            if (holder := self._begin(term.partition)) is None:
                return
            self._holders[term] = holder
            term.begin(holder.position)
        self._holders[term].handle(list(journal_messages(fetched.messages)), fetched.position)

    def _end(self, term: Term) -> None:
        term.is_over = True
        self._holders.pop(term, None)
        self._tables[term.partition].close()
        self._ended(term.partition)
