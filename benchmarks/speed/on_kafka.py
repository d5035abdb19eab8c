"""The measures that need the broker."""

import uuid

from confluent_kafka import Producer

from benchmarks.speed.measure import measure
from tests.support.processes import HELIOS, helios


class OnKafka:
    def __init__(self, cluster):
        self._cluster, self._topics = cluster, {}
        self._app_id = None

    def peer(self, name, log, command, *more):
        where = [self._cluster.address, self._topic(log.path), log.events]
        return measure(
            name, log.events, lambda folder: [*command, *where, folder / "state", *more], log.check_peer
        )

    def helios(self, name, log, lines_per_message=1):
        topic = self._topic(log.path, lines_per_message)
        return measure(name, log.events, lambda folder: self._run(topic, folder), lambda _: self._check(log))

    def rank_agent(self, name, log):
        """Record a run's partial counts, and feed them to workers whose count agents find nothing to read."""
        measure(
            f"{name}, recording", log.events, lambda f: self._run(self._topic(log.path), f), lambda _: None, 1
        )
        recorded = [message.value() for message in self._cluster.messages(f"{self._app_id}-counts")]
        recorded = [value for value in recorded if b'"drain":true' not in value[:100]]
        size = sum(map(len, recorded))
        empty = self._cluster.new_topic()

        def command(folder):
            run = self._run(empty, folder)
            helios(*run[len(HELIOS) :])
            producer = Producer(self._cluster.config | {"enable.idempotence": True})
            for value in recorded:
                producer.produce(f"{self._app_id}-counts", value)
            assert producer.flush(300) == 0
            return run

        return measure(
            f"{name} ({size / log.events:.1f} B an event)", log.events, command, lambda _: self._check(log)
        )

    def open_cells(self, name, path, cells):
        def check(_):
            assert self._cluster.objects(f"{self._app_id}-windows")[0]["cells"] == cells

        topic = self._topic(path)
        return measure(name, cells, lambda folder: self._run(topic, folder), check)

    def _run(self, topic, folder):
        self._app_id = f"bench-{uuid.uuid4().hex[:8]}"
        where = ["--brokers", self._cluster.address, "--topic", topic, "--app-id", self._app_id]
        where += ["--no-incidents"]  # The peers only count. live_incidents.py measures those.
        return [*HELIOS, "run", *where, "--state-dir", folder / "state", "--http", "127.0.0.1:0", "--drain"]

    def _check(self, log):
        log.check_records(self._cluster.objects(f"{self._app_id}-recommendations"))

    def _topic(self, path, lines_per_message=1):
        """Six partitions, compressed with LZ4."""
        if (path, lines_per_message) not in self._topics:
            topic = self._topics[path, lines_per_message] = self._cluster.new_topic(6)
            where = ["--brokers", self._cluster.address, "--topic", topic]
            helios("send", path, *where, "--lines-per-message", lines_per_message)
        return self._topics[path, lines_per_message]
