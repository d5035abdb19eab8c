"""Incidents on the stream: how soon they are published under load.

It starts a local Kafka, unless HELIOS_TEST_BROKERS names one.
"""

import argparse
import itertools
import json
import os
import statistics
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import polars as pl
from confluent_kafka import Consumer, Producer, TopicPartition

from helios_stream.simulator import Simulation, render
from tests.support.broker import Cluster, LocalKafka, wait_for
from tests.support.incidents import request
from tests.support.processes import Pipeline
from tests.support.traffic import HOUR, T0

SITES = 120
TICK_S = 0.1
LINES_IN_A_MESSAGE = 50
PLANT_EVERY = 7  # Ticks. It shares no factor with a step, so attacks fall all over one.


class Load:
    """Simulated traffic on the real clock. Secrets are downloaded from its sites, and from others."""

    def __init__(self, pipeline: Pipeline, rate: int) -> None:
        self._topic, self._rate = pipeline.topic, rate
        self._producer = Producer(pipeline.cluster.config | {"compression.type": "lz4"})
        self._events = pl.concat(Simulation(1, SITES, 1, 600 * rate, attacks=False).batches())
        self._busy = self._events["host"].value_counts(sort=True)["host"].to_list()
        self.planted: dict[str, tuple[str, float]] = {}  # For a path, its kind of site and when it was sent.

    def play(self, seconds: int) -> None:
        began, size = time.time(), int(self._rate * TICK_S)
        for tick in range(int(seconds / TICK_S)):
            time.sleep(max(began + tick * TICK_S - time.time(), 0))
            stamp = pl.lit(int(time.time() * 1000)).cast(pl.Datetime("ms", "UTC"))
            lines = render(self._events.slice(tick * size, size).with_columns(timestamp=stamp)).splitlines()
            for at in range(0, len(lines), LINES_IN_A_MESSAGE):
                self._producer.produce(self._topic, b"\n".join(lines[at : at + LINES_IN_A_MESSAGE]))
            if tick % PLANT_EVERY == 0:
                self._plant(tick // PLANT_EVERY)
            self._producer.poll(0)
        self._producer.flush(60)

    def _plant(self, number: int) -> None:
        kind, host, behind_s = [
            ("busy", self._busy[number // 3 % SITES], 0),
            ("new, then silent", f"silent-{number}.example", 0),
            ("two hours late", f"late-{number // 3 % 10}.example", 2 * HOUR),
        ][number % 3]
        path, second = f"/app{number}/.git/config", int(time.time()) - T0 - behind_s
        own = {"host": host, "client": f"203.0.{number // 250}.{number % 250}"}
        for event in (request(second, f"/app{number}/none", **own), request(second, path, 200, 312, **own)):
            self._producer.produce(self._topic, json.dumps(event))
        self.planted[path] = (kind, time.time())


def follow(pipeline: Pipeline, seen: dict[str, float], done: threading.Event) -> None:
    """Note when a subscriber first sees each path as served."""
    consumer = Consumer(pipeline.cluster.config | {"group.id": "benchmark", "fetch.wait.max.ms": 20})
    consumer.assign([TopicPartition(f"{pipeline.app_id}-incidents", 0, 0)])
    while not done.is_set():
        if (message := consumer.poll(0.1)) is not None and not message.error() and message.value():
            for one in json.loads(message.value())["succeeded"]:
                seen.setdefault(one["path"], time.time())
    consumer.close()


def delay(pipeline: Pipeline, options: argparse.Namespace) -> None:
    load, seen, done = Load(pipeline, options.rate), {}, threading.Event()
    names = itertools.islice("abcdefgh", options.workers)
    workers = [pipeline.start("--watch-partitions", 6, name=name, failover=[]) for name in names]
    wait_for(
        lambda: sum(one.await_ready().metrics()["helios_watch_partitions"] for one in workers) == 6, "shares"
    )
    threading.Thread(target=follow, args=(pipeline, seen, done), daemon=True).start()
    if options.kill:
        threading.Timer(options.seconds * 0.7, workers.pop().kill).start()
    load.play(options.seconds)
    deadline = time.time() + 120
    while load.planted.keys() - seen.keys() and time.time() < deadline:
        time.sleep(0.5)
    done.set()

    delays = defaultdict(list)
    for path, (kind, sent_at) in load.planted.items():
        delays[kind].append(seen[path] - sent_at if path in seen else None)
    print("| site | attacks | published | median, s | worst, s |\n|---|--:|--:|--:|--:|")
    for kind, each in delays.items():
        found = [one for one in each if one is not None]
        print(f"| {kind} | {len(each)} | {len(found)} | {statistics.median(found):.1f} | {max(found):.1f} |")
    print("\n| worker | partitions | entities | signals | CPU s | MB |\n|---|--:|--:|--:|--:|--:|")
    for number, worker in enumerate(workers, 1):
        values = worker.metrics()
        cells = [values[f"helios_{name}"] for name in ("watch_partitions", "watch_entities", "signals_total")]
        cells += [values["process_cpu_seconds_total"], values["process_resident_memory_bytes"] / 1e6]
        print(f"| {number} | {' | '.join(f'{cell:,.0f}' for cell in cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--rate", type=int, default=2000, help="Events a second.")
    parser.add_argument("--seconds", type=int, default=300, help="Up to 500.")
    parser.add_argument("--kill", action="store_true", help="Kill one worker on the way.")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not (address := os.environ.get("HELIOS_TEST_BROKERS")):
            address = (broker := LocalKafka(folder).start()).address
            stack.callback(broker.stop, kill=True)
        pipeline = Pipeline(Cluster(address), folder, partitions=6, flags=["--incidents"])
        stack.callback(pipeline.close)
        delay(pipeline, options)


if __name__ == "__main__":
    main()
