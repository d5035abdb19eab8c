"""`make chaos`: seeded faults on three brokers under live load. Then records and incidents must be scan's.

Workers and brokers hang, die and come back, some without their disks, and clocks go wrong by up to years.
At the end a read_committed subscriber must have seen exactly the records that scan gives, alerts included.
Events from slow clocks need only be accounted for. An incident may differ if its site's clock jumped.

The seed fixes the traffic and the choice of faults. What each fault hits also depends on timing.
"""

import json
import random
import re
import signal
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import click

from helios_stream.analysis.records import iso
from helios_stream.review.finding import read_time
from helios_stream.stream.state.directory import StateDirectory
from tests.stream import damage
from tests.stream.faulty import LAUNCHER, STEPS, WATCH_STEPS
from tests.stream.live_feed import WINDOW_S, LiveFeed
from tests.support.broker import start_together, three_brokers, wait_for
from tests.support.incidents import scanned_incidents
from tests.support.processes import Pipeline, fetch
from tests.support.traffic import HOUR, in_order, scanned

# As with hourly windows. The shipper may be cut off for as long as a broker hangs, and then some.
LATENESS_S = 120
_WEIGHTS = {
    "kill": 4,
    "kill_at_a_step": 4,
    "stop": 2,
    "freeze": 2,
    "lose_directory": 1.5,
    "corrupt_directory": 2,
    "stale_directory": 1.5,
    "join_or_leave": 3,
    "add_partition": 0.5,
    "hang_broker": 2.5,
    "kill_broker": 2,
    "lose_broker": 1.5,
    "restart_cluster": 0.5,
    "wrong_server_clock": 2,
    "wrong_worker_clock": 1,
}


class Chaos:
    """Each fault is a method. Workers are known by the name of their directory.

    A broker that is killed or lost stays away through the next faults, until another broker's turn comes.
    """

    def __init__(self, rng, brokers, pipeline, feed):
        self.rng, self.brokers, self.pipeline, self.feed = rng, brokers, pipeline, feed
        self.workers, self.clocks, self.away = {}, {}, None
        for name in "abc":  # Each gets to know the cluster.
            self._start(name).await_ready()

    def kill(self, harm=lambda directory: None):
        name = self._victim()
        self.workers[name].kill()
        harm(self.pipeline.folder / name)
        self._start(name)

    def kill_at_a_step(self):
        """One worker runs alone, so that it reaches the step."""
        names, step = list(self.workers), self.rng.choice(STEPS + WATCH_STEPS)
        for worker in self.workers.values():
            worker.stop()
        self._start(names[0], FAULT=f"{step}:1:SIGKILL").wait(expect=-signal.SIGKILL)
        for name in names:
            self._start(name)

    def stop(self):
        name = self._victim()
        self.workers[name].stop()
        damage.back_up(self.pipeline.folder / name)
        self._start(name)

    def freeze(self):
        self._suspend(self.workers[self._victim()], self.rng.uniform(1, 13))

    def lose_directory(self):
        self.kill(damage.lose)

    def corrupt_directory(self):
        self.kill(lambda directory: damage.corrupt(directory, self.rng))

    def stale_directory(self):
        self.kill(damage.restore_stale)

    def join_or_leave(self):
        absent = sorted(set("abc") - self.workers.keys())
        if absent and (len(self.workers) == 1 or self.rng.random() < 0.5):
            self._start(absent[0])
        else:
            self.rng.choice([lambda one: one.stop(), lambda one: one.kill()])(
                self.workers.pop(self._victim())
            )

    def add_partition(self):
        self._mend_cluster()
        cluster, topic = self.pipeline.cluster, self.pipeline.topic
        cluster.add_partitions(topic, len(cluster.partitions(topic)) + 1)

    def hang_broker(self):
        self._mend_cluster()
        self._suspend(self.rng.choice(self.brokers), self.rng.choice([5, 15, 45]))

    def kill_broker(self):
        self._mend_cluster()
        self.away = self.rng.choice(self.brokers)
        self.away.stop(kill=self.rng.random() < 0.7)

    def lose_broker(self):
        """It comes back with none of its topics. Kafka forbids losing a controller's own log."""
        self.kill_broker()
        for replica in (self.pipeline.folder / "data" / str(self.away.node)).glob("*-*/"):
            if not replica.name.startswith("__cluster_metadata"):
                damage.lose(replica)

    def restart_cluster(self):
        self._mend_cluster()
        for broker in self.brokers:
            broker.stop(kill=True)
        start_together(self.brokers)

    def wrong_server_clock(self):
        self.feed.set_clock(
            self.rng, self.rng.choice([-2 * HOUR, -HOUR * 24 * 400, 40, 3 * HOUR, HOUR * 24 * 900])
        )

    def wrong_worker_clock(self):
        name = self._victim()
        self.clocks[name] = self.rng.choice([-45, 0, 45])
        self.workers[name].stop()
        self._start(name)

    def settle(self):
        """Let the workers get to work, and check that none has died of its own accord."""
        for worker in self.workers.values():
            worker.await_log("Serving on")
        time.sleep(self.rng.uniform(0, 5))
        for worker in self.workers.values():
            assert worker.is_alive, worker.log

    def recover(self):
        """With no restart, each worker must count again, and the windows that are due must come."""
        self._mend_cluster()
        for worker in self.workers.values():
            counted = worker.await_ready().metrics()["helios_worker_events_total"]
            wait_for(lambda w=worker, n=counted: w.metrics()["helios_worker_events_total"] > n, "counting")
            assert fetch(f"{worker.url}/healthz")[0] == 200
        due = iso(int(time.time() - LATENESS_S) // WINDOW_S * WINDOW_S)

        def is_published():
            for worker in self.workers.values():
                assert worker.is_alive, f"A worker exited with {worker.process.poll()}:\n{worker.log}"
            return any(f"Published {due}" in one.log for one in self.workers.values())

        wait_for(is_published, due, 150)

    def _mend_cluster(self):
        """Three brokers are only meant to outlast the loss of one."""
        if self.away:
            self.away.start()
        self.away = None
        self.pipeline.cluster.await_in_sync()

    def _suspend(self, process, seconds):
        process.signal(signal.SIGSTOP)
        time.sleep(seconds)
        process.signal(signal.SIGCONT)

    def _victim(self):
        return self.rng.choice(sorted(self.workers))

    def _start(self, name, **env):
        """It is given one address, as in the examples. That broker may be away, if it remembers others."""
        with closing(StateDirectory(self.pipeline.folder / name)) as directory:
            known = directory.brokers()
        first, second, _ = self.brokers
        remembers = known and known.given == first.address and len(known.addresses) == 3
        broker = first if remembers or self.away is not first else second
        env |= {"CLOCK_S": str(self.clocks.get(name, 0)), "STORE_AFTER_S": "0"}
        self.workers[name] = self.pipeline.start(
            "--brokers", broker.address, name=name, launcher=LAUNCHER, env=env
        )
        return self.workers[name]


def failover_seconds(pipeline):
    """Kill the rank agent of two workers with the usual timeouts, and time its successor's start."""
    first = pipeline.start(name="a", failover=[])
    first.await_log("is the rank agent")
    second = pipeline.start(name="b", failover=[]).await_ready()
    wait_for(lambda: "Published" in first.log, "the first window", 2 * LATENESS_S)
    first.kill()
    began = time.monotonic()
    second.await_log(r"is the rank agent(?s:.*)Published")
    seconds = time.monotonic() - began
    second.stop()
    return seconds


def compare(pipeline, feed):
    """A slow server's events are late, or make windows of their own. Every other event is as in scan.

    The log topic says what was sent, as even an idempotent shipper may repeat a line across an outage.
    """
    lines = [message.value() for message in pipeline.cluster.messages(pipeline.topic)]
    timely = [line for line in lines if json.loads(line)["timestamp"] >= feed.began]
    records = in_order(pipeline.read())
    assert len({(one["window_start"], one["entity"]) for one in records}) == len(records)
    live = [one for one in records if read_time(one["window_start"]) >= feed.began]
    for record, expected in zip(
        live, in_order(scanned(timely, pipeline.folder, window=WINDOW_S)), strict=True
    ):
        if record["entity"] in feed.slow_sites:  # Helios cannot know that it has lost nothing of this window.
            expected["incomplete"] = record["incomplete"]
        assert record == expected, (record, expected)
    accounting = pipeline.read("windows")[-1]["accounting"]
    assert accounting["read"] == accounting["counted"] + accounting["late"] == len(lines) >= feed.sent, (
        accounting
    )
    assert accounting["counted"] == sum(record["requests"] for record in records)

    logs = "".join(worker.log for worker in pipeline.workers)
    assert not re.search("Traceback|are lost|is gone|is at offset", logs)
    assert all(f"{site} is " in logs for site in feed.to_be_named)
    alerts = sum(len(record["alerts"]) for record in live)
    print(f"{len(live):,} records of {len(timely):,} events, with {alerts} alerts, as in scan.")
    print(f"Another {len(lines) - len(timely):,} events, from slow clocks, were accounted for.")
    compare_incidents(pipeline, lines, feed)


def compare_incidents(pipeline, lines, feed):
    """But for the sites whose clocks jumped, as their events were not on time."""

    def steady(incidents):
        return {name: one for name, one in incidents.items() if one["entity"] not in feed.unsteady_sites}

    found, expected = steady(pipeline.incidents()), steady(scanned_incidents(lines, pipeline.folder))
    for name in found.keys() | expected.keys():
        assert found.get(name) == expected.get(name), (found.get(name), expected.get(name))
    assert len({one["kind"] for one in found.values()}) >= 4
    messages = pipeline.cluster.messages(f"{pipeline.app_id}-incidents")
    withdrawn = sum(message.value() is None for message in messages)
    stored = sum(
        one.key().startswith(b"body/") for one in pipeline.cluster.messages(f"{pipeline.app_id}-watch-state")
    )
    print(f"{len(found):,} incidents as in scan, in {len(messages):,} messages with {withdrawn} withdrawals.")
    print(f"Entities were stored {stored:,} times.")


@click.command(help=__doc__)
@click.option("--seed", default=1, show_default=True)
@click.option("--faults", default=100, show_default=True)
def main(seed, faults):
    rng, folder = random.Random(seed), Path(tempfile.mkdtemp(prefix="helios-chaos-"))
    print(f"The logs are in {folder}, which is kept if the run fails.", flush=True)
    chosen = rng.choices(list(_WEIGHTS), list(_WEIGHTS.values()), k=faults)
    with three_brokers(folder) as (brokers, cluster):
        pipeline = Pipeline(
            cluster,
            folder,
            flags=["--window", WINDOW_S, "--lateness", LATENESS_S, "--incidents", "--watch-partitions", 6],
        )
        feed = LiveFeed(cluster, pipeline.topic, seed, seconds=600 + 40 * faults)
        try:
            failover = failover_seconds(pipeline)
            feed.has_late_site = True  # Only now, as a new rank agent waits --idle-after for such a site.
            chaos = Chaos(rng, brokers, pipeline, feed)
            for number, fault in enumerate(chosen, 1):
                chaos.settle()
                print(f"{time.strftime('%T')} {number}: {fault}", flush=True)
                getattr(chaos, fault)()
            chaos.settle()
            chaos.recover()
            feed.stop()
            pipeline.drain(name="last")
            compare(pipeline, feed)
        finally:
            pipeline.close()

    damage.lose(folder)
    print(f"Faults: {dict(Counter(chosen).most_common())}")
    print(f"After kill -9 of the rank agent, its successor published in {failover:.1f} s.")


if __name__ == "__main__":
    main()
