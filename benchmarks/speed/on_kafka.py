"""The measures that need the broker."""

import uuid

from confluent_kafka import Producer

from benchmarks.speed.measure import Contender
from tests.support.processes import HELIOS, helios


class OnKafka:
    def __init__(self, cluster):
        self._cluster, self._topics = cluster, {}
        self._app_id = None

    def peer(self, name, log, command, *more):
        where = [self._cluster.address, self._topic(log.path), log.events]
        return Contender(
            name, log.events, lambda folder: [*command, *where, folder / "state", *more], log.check_peer
        )

    def helios(self, name, log, *flags):
        topic = self._topic(log.path)
        return Contender(
            name, log.events, lambda folder: self._run(topic, folder, *flags), lambda _: self._check(log)
        )

    def rank_agent(self, name, log):
        """Record a run's partial counts, and feed them to workers whose count agents find nothing to read."""
        self.helios(name, log, "--no-incidents").run()
        recorded = [message.value() for message in self._cluster.messages(f"{self._app_id}-counts")]
        recorded = [value for value in recorded if b'"drain":true' not in value[:100]]
        size = sum(map(len, recorded))
        empty = self._cluster.new_topic()

        def command(folder):
            run = self._run(empty, folder, "--no-incidents")
            helios(*run[len(HELIOS) :])
            producer = Producer(self._cluster.config | {"enable.idempotence": True})
            for value in recorded:
                producer.produce(f"{self._app_id}-counts", value)
            assert producer.flush(300) == 0
            return run

        return Contender(
            f"{name} ({size / log.events:.1f} B an event)", log.events, command, lambda _: self._check(log)
        )

    def open_cells(self, name, path, cells):
        def check(_):
            assert self._cluster.objects(f"{self._app_id}-windows")[0]["cells"] == cells

        topic = self._topic(path)
        return Contender(name, cells, lambda folder: self._run(topic, folder, "--no-incidents"), check)

    def _run(self, topic, folder, *flags):
        self._app_id = f"bench-{uuid.uuid4().hex[:8]}"
        where = ["--brokers", self._cluster.address, "--topic", topic, "--app-id", self._app_id]
        return [
            *HELIOS,
            "run",
            *where,
            *flags,
            "--state-dir",
            folder / "state",
            "--http",
            "127.0.0.1:0",
            "--drain",
        ]

    def _check(self, log):
        log.check_records(self._cluster.objects(f"{self._app_id}-recommendations"))

    def _topic(self, path):
        """Six partitions, compressed with LZ4, with one event to a message."""
        if path not in self._topics:
            self._topics[path] = self._cluster.new_topic(6)
            helios(
                "send",
                path,
                "--brokers",
                self._cluster.address,
                "--topic",
                self._topics[path],
                "--lines-per-message",
                1,
            )
        return self._topics[path]
