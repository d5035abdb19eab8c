"""The count agent: the log topic in, partial counts and signals out. It keeps nothing past a commit."""

import logging
import time

import polars as pl
from confluent_kafka import KafkaException

from helios_stream.live.count.lines import MessageLines
from helios_stream.live.count.pending import PendingCounts, signals_of
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.live.state import signals_message
from helios_stream.logs.formats.parser import Headers
from helios_stream.logs.read_ahead import ReadAhead
from helios_stream.logs.reader import Batch, Reader
from helios_stream.stream.count.offsets import to_commit
from helios_stream.stream.count.source import Assignment, LogBatch
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.pace import Pace
from helios_stream.stream.kafka.transactions import Outgoing, Transactions

log = logging.getLogger(__name__)

_MOST_THREADS = 2  # One thread fetches, and it can feed no more.
_COMMIT_S = 1.0
_MAX_ROWS = 500_000
_MAX_REJECTS = 20_000
# A dead worker's open transaction holds up the rank agent for this long. The longer one is for a message
# whose counts and rejects take more than that by themselves.
_TRANSACTION_TIMEOUT_S, _LONGEST_TIMEOUT_S = 10, 60
# The bytes of logs behind one transaction: from a few dozen lines, to more than a second's reading.
_LEAST_BYTES, _MOST_BYTES = 16 << 10, 256 << 20
_WARN_EVERY_S = 60


class CountAgent:
    """For one thread. After a KafkaException the source reads again from the last commit."""

    def __init__(
        self, kafka: Kafka, topic: str, reader: Reader, worker: str, metrics: Metrics, watch_partitions: int
    ) -> None:
        """Without `watch_partitions` it makes no signals."""
        self._watch_partitions = watch_partitions
        self._kafka, self._topic, self._reader, self._metrics = kafka, topic, reader, metrics
        self._name = f"count-{worker}"
        self.pace = Pace(_LEAST_BYTES, _MOST_BYTES, _TRANSACTION_TIMEOUT_S, _LONGEST_TIMEOUT_S)
        self._transactions: Transactions | None = None
        self._assignment: Assignment | None = None
        self._pending: PendingCounts | None = None
        self._ahead = ReadAhead(self._read, _MOST_THREADS)
        self._warned_at = 0.0

    def prepare(self) -> Transactions:
        """Take over this worker's transactional id, which settles what it left open."""
        if self._transactions is None:
            self._transactions = Transactions(self._kafka, self._name, self.pace)
        return self._transactions

    def handle(self, fetched: LogBatch) -> None:
        assignment = fetched.assignment
        if assignment is not self._assignment:
            self._assignment, self._pending = assignment, None
            self._ahead.restart(assignment.headers)
        if assignment.is_over:  # What it fetched is read again, here or elsewhere.
            return
        try:
            if fetched.messages:
                self._ahead.add(fetched)
            # With no backlog, nothing is gained by leaving a batch in work.
            for done, batch, (source, signals) in self._ahead.take(everything=not fetched.is_full):
                assignment.headers = dict(batch.headers)
                self._pending_counts().add(batch, source, done.size, time.time())
                self._pending_counts().add_signals(signals)
                self._pending_counts().move(done.ends)
            if fetched.ends and not fetched.messages:
                self._pending_counts().move(fetched.ends)
        except BaseException:
            assignment.is_over = True  # Or the last commit would pass over a batch that is half counted.
            raise
        if (pending := self._pending) and (
            not fetched.messages
            or time.monotonic() - pending.started >= _COMMIT_S
            or pending.size >= self.pace.limit
            or pending.rows >= _MAX_ROWS
            or len(pending.rejects) >= _MAX_REJECTS
        ):
            self._commit()

    def close(self) -> None:
        """Commit what has been counted. Batches that are still in work will be read again."""
        self._ahead.close()
        self._commit()

    def _commit(self) -> None:
        pending, assignment, self._pending = self._pending, self._assignment, None
        if pending is None or assignment is None or assignment.is_over:
            return
        for partition, advance in pending.advances.items():
            advance.after_loss = partition in assignment.lost
        offsets = {partition: advance.offset for partition, advance in pending.advances.items()}
        topics = self._kafka.topics
        counts = pending.messages(time.time(), assignment.topic_id)
        messages = [Outgoing(topics.counts, None, value, 0) for value in counts]
        messages += [Outgoing(topics.rejects, None, value) for value in pending.rejects]
        if pending.signals:
            packed = signals_message.pack(pl.concat(pending.signals), self._watch_partitions, time.time())
            messages += [Outgoing(topics.signals, None, value, partition) for partition, value in packed]
        try:
            # Counts, signals, rejects and the offsets of these very batches become visible together.
            stored = to_commit(self._topic, offsets, assignment.headers)
            self.prepare().commit(messages, pending.size, stored, assignment.group)
        except KafkaException:
            self._transactions, assignment.is_over = None, True
            self.prepare()
            raise
        assignment.offsets.update(offsets)
        self._metrics.losses.labels("log").inc(len(assignment.lost & offsets.keys()))
        assignment.lost -= offsets.keys()
        self._metrics.worker_events.inc(pending.read)
        if pending.rejects and time.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warned_at = time.monotonic()
            log.warning(
                "Rejected %d of %d lines. They are in %s.", pending.rejected, pending.read, topics.rejects
            )

    def _read(
        self, fetched: LogBatch, headers: Headers
    ) -> tuple[Batch, tuple[MessageLines, pl.DataFrame | None]]:
        source = fetched.messages
        assert source
        batch = self._reader.read(source.lines, headers, source.partitions)
        if not self._watch_partitions:
            return batch, (source, None)
        return batch, (source, signals_of(batch.requests, self._kafka.settings, time.time()))

    def _pending_counts(self) -> PendingCounts:
        self._pending = self._pending or PendingCounts(self._kafka.settings, time.monotonic())
        return self._pending
