"""Runs `helios` with a fault at one exact step. The product has no hooks for this.

FAULT=AGENT:STEP:N:SIGNAL has the process signal itself the Nth time that the agent reaches the step.
With a number in place of the signal, the step takes that many seconds.
PARK_AFTER_S shortens the time after which an open window is parked.
STORE_AFTER_S shortens the time after which the watch agent stores an entity.
CLOCK_S is added to the worker's clock.
NO_LEADER=N has every Nth question about offsets answered with -1001, as while a leader is dead.
STALE_STATE=1 has the state topic's end given as 0, as by a broker that wakes from a hang.
FAILED_JOINS=N has each group member's first N questions about its offsets time out.
"""

import itertools
import os
import signal
import sys
import threading
import time
from collections import Counter
from concurrent.futures import Future
from contextlib import closing
from typing import ClassVar

from confluent_kafka import OFFSET_INVALID, Consumer
from confluent_kafka.admin import AdminClient, ListOffsetsResultInfo

from helios_stream.cli.main import main
from helios_stream.live.rank import engine as rank_engine
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.watch import entity
from helios_stream.stream.kafka import clients
from helios_stream.stream.kafka.clients import Kafka

LAUNCHER = [sys.executable, __file__]
STEPS = [
    *(f"count:{step}" for step in ["begun", "produced", "offsets sent", "committed"]),
    *(
        f"rank:{step}"
        for step in ["fenced", "applied", "record produced", "all produced", "committed", "saved"]
    ),
]
WATCH_STEPS = [f"watch:{step}" for step in ["fenced", "incident produced", "all produced", "committed"]]
_times = itertools.count(1)


def reach(step, flush=None):
    wanted, _, rest = os.environ.get("FAULT", "").rpartition(":")
    wanted, _, nth = wanted.rpartition(":")
    if step == wanted and next(_times) == int(nth):
        if flush:
            flush(10)
        print(f"Fault at {step}.", flush=True)
        if rest.isdecimal():
            time.sleep(int(rest))
        else:
            signal.raise_signal(signal.Signals[rest])


class FaultyProducer:
    is_closing = False

    def __init__(self, producer, agent):
        self._producer, self._agent, self._has_incident = producer, agent, False

    def __getattr__(self, name):
        return getattr(self._producer, name)

    def init_transactions(self, timeout):
        self._producer.init_transactions(timeout)
        reach(f"{self._agent}:fenced")

    def begin_transaction(self):
        self._producer.begin_transaction()
        reach(f"{self._agent}:begun")

    def produce(self, topic, *arguments, **options):
        self._producer.produce(topic, *arguments, **options)
        if topic.endswith("-incidents"):
            self._has_incident = True
            reach("watch:incident produced", self._producer.flush)
        if topic.endswith("-recommendations"):
            FaultyProducer.is_closing = True
            reach("rank:record produced", self._producer.flush)
        reach(f"{self._agent}:produced", self._producer.flush)

    def send_offsets_to_transaction(self, *arguments):
        self._producer.send_offsets_to_transaction(*arguments)
        reach("count:offsets sent", self._producer.flush)

    def commit_transaction(self, timeout):
        matters = {"count": True, "rank": FaultyProducer.is_closing, "watch": self._has_incident}[self._agent]
        if matters:
            reach(f"{self._agent}:all produced", self._producer.flush)
        self._producer.commit_transaction(timeout)
        if matters:
            reach(f"{self._agent}:committed")


class NoLeader:
    def __init__(self, admin, every):
        self._admin, self._is_due = admin, itertools.cycle([True] + [False] * (every - 1))

    def __getattr__(self, name):
        return getattr(self._admin, name)

    def list_offsets(self, asked, **options):
        if not next(self._is_due):
            return self._admin.list_offsets(asked, **options)
        answer = Future()
        answer.set_result(ListOffsetsResultInfo(OFFSET_INVALID, -1, -1))
        return dict.fromkeys(asked, answer)


class FailsToJoin(Consumer):
    """The timeout is confluent-kafka's own, as only that reaches Python in the shape that matters."""

    failures: ClassVar = Counter()

    def __init__(self, config):
        super().__init__(config)
        self._group = config["group.id"]

    def committed(self, partitions, timeout):
        self.failures[self._group] += 1
        if self.failures[self._group] > int(os.environ["FAILED_JOINS"]):
            return super().committed(partitions, timeout)
        # Only a consumer without brokers is sure to time out. A live broker beats any timeout now and then.
        with closing(Consumer({"group.id": self._group, "log_level": 0})) as alone:
            return alone.committed(partitions, 0.01)


def install_bad_answers():
    if every := int(os.environ.get("NO_LEADER", 0)):
        clients.AdminClient = lambda config: NoLeader(AdminClient(config), every)
    if os.environ.get("FAILED_JOINS"):
        clients.Consumer = FailsToJoin
    if os.environ.get("STALE_STATE"):
        ends = Kafka.ends

        def stale(kafka, topic, *more, **options):
            is_stale = topic == kafka.topics.state and threading.current_thread().name.startswith(
                "helios-rank"
            )
            return {0: 0} if is_stale else ends(kafka, topic, *more, **options)

        Kafka.ends = stale
    if skew_s := float(os.environ.get("CLOCK_S", 0)):
        true_time = time.time
        time.time = lambda: true_time() + skew_s


def install():
    install_bad_answers()
    make_producer, save = Kafka.producer, WindowTable.save

    def producer(kafka, **settings):
        made, name = make_producer(kafka, **settings), settings.get("transactional_id")
        return (
            FaultyProducer(made, name.removeprefix(f"{kafka.settings.app_id}-").split("-")[0])
            if name
            else made
        )

    def faulty_save(table, progress, **options):
        save(table, progress, **options)
        if FaultyProducer.is_closing:
            FaultyProducer.is_closing = False
            reach("rank:saved")
        elif progress.windows:
            reach("rank:applied")

    Kafka.producer, WindowTable.save = producer, faulty_save
    entity.STORE_AFTER_S = float(os.environ.get("STORE_AFTER_S", entity.STORE_AFTER_S))
    rank_engine.PARK_AFTER_S = float(os.environ.get("PARK_AFTER_S", rank_engine.PARK_AFTER_S))


if __name__ == "__main__":
    install()
    main()
