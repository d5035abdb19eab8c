"""Measures the console over a month of 1,000 sites: python -m benchmarks.console HOST:PORT

It is no test. It writes a few GB to topics of its own on that broker, and deletes them at the end.
"""

import json
import re
import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import orjson

from helios_stream import Settings
from helios_stream.analysis.records import iso
from helios_stream.analysis.summary import in_parts, summarise
from helios_stream.scanning.file_scan import FileScan
from helios_stream.simulator import Simulation, render
from helios_stream.stream.kafka.clients import Kafka, Topics
from helios_stream.stream.kafka.transactions import Outgoing, produce
from tests.support.broker import Cluster, wait_for
from tests.support.processes import Pipeline, fetch

SITES, WINDOWS, ALERTS_IN_A_WINDOW, REPEATS = 1000, 720, 5, 20
FIRST = 1_772_582_400


def one_window(folder):
    """The records and the summary of one simulated hour. A few records are given an alert."""
    log = folder / "hour.json"
    simulation = Simulation(sites=SITES * 16 // 15 + 10, hours=1, events=1_500_000, attacks=False)
    log.write_bytes(b"".join(map(render, simulation.batches())))
    scan = FileScan(log, Settings())
    scan.count()
    (closed,) = scan.close_windows()
    records = closed.records[:SITES]
    for number, record in enumerate(records[:ALERTS_IN_A_WINDOW]):
        point = {"window_start": iso(FIRST), "observed": 500, "expected": 2.0}
        alert = {"id": f"{number:012x}", "pattern": {"method": "PUT"}, "score": 9.0, "known_threat": False}
        record["alerts"] = [alert | point | {"first_seen": iso(FIRST), "timeline": [point] * 24}]
    return records, in_parts(summarise(FIRST, closed, Settings(), {}) | {"entities": len(records)})


def publish(kafka, records, parts):
    messages = [(kafka.topics.recommendations, orjson.dumps(record)) for record in records]
    messages += [(kafka.topics.windows, orjson.dumps(part)) for part in parts]
    producer = kafka.producer(linger_ms=20, queue_buffering_max_kbytes=65_536)
    for start in range(FIRST, FIRST + WINDOWS * 3600, 3600):
        old, new = (f'{iso(at)}","window_end":"{iso(at + 3600)}'.encode() for at in (FIRST, start))
        seen = [f'"first_seen":"{iso(at)}'.encode() for at in (FIRST, start)]
        for topic, value in messages:
            produce(producer, Outgoing(topic, None, value.replace(old, new, 1).replace(*seen)))
    producer.flush()
    size = WINDOWS * sum(len(value) for _, value in messages)
    print(f"{WINDOWS * len(records):,} records; with their summaries {size / 1e9:.1f} GB")


def timed(url):
    began = time.perf_counter()
    status, text = fetch(url)
    assert status == 200, text
    return time.perf_counter() - began


def measure(worker, entity):
    def memory():
        status = Path(f"/proc/{worker.process.pid}/status").read_text()
        return f"{int(re.search(r'VmRSS:[^0-9]*([0-9]+)', status)[1]) / 1024:.0f} MB"

    url, began = worker.url, time.perf_counter()
    print(f"memory before the first request: {memory()}")
    print(f"first overview: {timed(url):.2f} s")
    wait_for(lambda: not json.loads(fetch(f"{url}/api/v1/windows?limit=0")[1])["loading"], "the index", 600)
    print(f"whole index: {time.perf_counter() - began:.0f} s")
    pages = {
        "overview": "/?window=",
        "search": "/?q=shop&window=",
        "entity": f"/entity?entity={entity}&window=",
    }
    for name, path in pages.items():
        times = [timed(url + path + iso(FIRST + 3600 * (WINDOWS * n // REPEATS))) for n in range(REPEATS)]
        print(f"{name}: median {statistics.median(times):.2f} s, most {max(times):.2f} s")
    print(f"all alerts: median {statistics.median(timed(url) for _ in range(REPEATS)):.2f} s")
    print(f"memory after: {memory()}")


def main(address):
    cluster = Cluster(address)
    with tempfile.TemporaryDirectory() as name, closing(Pipeline(cluster, Path(name))) as pipeline:
        try:
            records, parts = one_window(Path(name))
            worker = pipeline.start().await_ready()
            publish(Kafka(Settings(brokers=address, app_id=pipeline.app_id)), records, parts)
            measure(worker, records[0]["entity"])
        finally:
            pipeline.close()
            topics = [pipeline.topic, *vars(Topics.of(pipeline.app_id)).values()]
            for deleted in cluster.admin.delete_topics(topics).values():
                deleted.exception()


if __name__ == "__main__":
    main(sys.argv[1])
