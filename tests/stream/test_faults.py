"""Whatever fails, each record is published once and equals scan's. `make chaos` mixes these at random."""

import json
import random
import signal

import pytest

from helios_stream import Settings
from helios_stream.analysis.verdicts import Verdict
from helios_stream.scanning.verdict_file import VerdictFile
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.decision_topics import VerdictTopic
from tests.stream import damage
from tests.stream.exactness import assert_exact, rank_agent_among
from tests.stream.faulty import LAUNCHER, STEPS
from tests.support.broker import Cluster, LocalKafka, has_java, wait_for
from tests.support.needs import need
from tests.support.processes import fetch
from tests.support.traffic import events, in_parts, simulated


@pytest.fixture(scope="module")
def lines():
    return simulated(hours=20, events=40_000)


def test_kill_9_at_each_step_of_a_commit_and_of_a_close(new_pipeline, lines):
    pipeline = new_pipeline()
    parts = in_parts(lines, len(STEPS))
    for step, part in zip(STEPS, parts, strict=True):
        pipeline.produce(part)
        worker = pipeline.start(launcher=LAUNCHER, env={"FAULT": f"{step}:1:SIGKILL"})
        worker.wait(expect=-signal.SIGKILL)
        assert f"Fault at {step}." in worker.log
    pipeline.drain()
    assert_exact(pipeline, lines)


def test_a_lost_stale_or_corrupt_directory_with_history_and_verdicts(new_pipeline, cluster, lines, tmp_path):
    pipeline, directory = new_pipeline(), tmp_path / "a"
    pipeline.drain()
    verdict = Verdict(kind="benign", pattern={"country": "DE"}, author="a", reason="r", created=0)
    VerdictTopic(Kafka(Settings(brokers=cluster.address, app_id=pipeline.app_id))).put(verdict)
    VerdictFile(tmp_path / "verdicts.json").put(verdict)

    sent = 0
    harms = [
        damage.back_up,
        damage.restore_stale,
        lambda path: damage.corrupt(path, random.Random(1)),
        damage.lose,
    ]
    for harm, part in zip(harms, in_parts(lines, len(harms)), strict=True):
        pipeline.produce(part)
        sent += len(part)
        worker = pipeline.start()
        worker.await_metric("helios_events_read_total", sent)
        worker.stop()
        harm(directory)
    assert "Rebuilding" in pipeline.drain().log
    assert_exact(pipeline, lines, verdicts=tmp_path / "verdicts.json")
    assert any(record["held_back"] for record in pipeline.read())


def test_workers_join_leave_die_and_freeze_under_load(new_pipeline, lines):
    pipeline, parts = new_pipeline(6), iter(in_parts(lines, 8))
    workers = []
    for name in "abc":
        workers.append(pipeline.start(name=name))
        pipeline.produce(next(parts))
        workers[-1].await_ready()

    frozen = rank_agent_among(workers)
    workers.remove(frozen)
    pipeline.produce(next(parts))
    frozen.signal(signal.SIGSTOP)
    pipeline.produce(next(parts))
    successor = rank_agent_among(workers)
    successor.await_metric("helios_events_read_total", len(lines) * 5 // 8)
    frozen.signal(signal.SIGCONT)
    pipeline.produce(next(parts))
    frozen.await_metric("helios_rank_agent_active", 0)

    successor.kill()
    workers.remove(successor)
    pipeline.produce(next(parts))
    workers[0].stop()
    pipeline.produce(next(parts))
    pipeline.drain(name="d")
    frozen.stop()
    assert_exact(pipeline, lines)


def test_a_commit_that_never_returns_is_given_up_and_counted_once(new_pipeline, lines):
    pipeline = new_pipeline()
    pipeline.produce(lines)
    worker = pipeline.drain(launcher=LAUNCHER, env={"FAULT": "count:offsets sent:1:9999"})
    assert "Sending offsets timed out" in worker.log
    assert_exact(pipeline, lines)


def test_a_close_that_outlasts_the_poll_interval_keeps_its_term(new_pipeline):
    pipeline = new_pipeline(1, ["--kafka", "max.poll.interval.ms=4000", "--log-style", "json"])
    pipeline.produce(events(0) + events(1))
    worker = pipeline.start(launcher=LAUNCHER, env={"FAULT": "rank:all produced:1:6"})
    worker.await_log("Published")
    pipeline.produce(events(2))
    pipeline.await_windows(2)
    messages = [json.loads(line)["message"] for line in worker.log.splitlines() if "Fault at" not in line]
    assert messages.count("This worker is the rank agent.") == 1


@pytest.mark.parametrize("step", ["count:produced", "rank:all produced"])
def test_a_worker_frozen_inside_a_transaction_is_fenced(new_pipeline, lines, step):
    pipeline = new_pipeline()
    pipeline.produce(lines[:30_000])
    frozen = pipeline.start(launcher=LAUNCHER, env={"FAULT": f"{step}:1:SIGSTOP"})
    frozen.await_log("Fault at")
    pipeline.start(name="b").await_log("Published")
    frozen.signal(signal.SIGCONT)
    frozen.await_log(f"Kafka interrupted the {step.split(':')[0]} stage")
    pipeline.produce(lines[30_000:])
    frozen.await_ready()
    pipeline.drain(name="c")
    assert_exact(pipeline, lines)


def test_a_broker_restart(new_pipeline, lines, tmp_path):
    need(has_java(), "Java 17 and Maven")
    broker = LocalKafka(tmp_path).start()
    try:
        pipeline = new_pipeline(on=Cluster(broker.address))
        worker = pipeline.start().await_ready()
        pipeline.produce(lines[:25_000])
        worker.await_metric("helios_worker_events_total", 25_000)
        broker.stop(kill=True)
        wait_for(lambda: fetch(f"{worker.url}/readyz")[0] == 503, "the worker to miss its broker")
        assert fetch(f"{worker.url}/healthz")[0] == 200
        joins = worker.log.count("Counting partitions")
        broker.start()
        wait_for(lambda: worker.log.count("Counting partitions") > joins, "the worker to join again")
        pipeline.produce(lines[25_000:])
        worker.await_metric("helios_events_read_total", len(lines))
        assert "Sending offsets timed out" not in worker.log
        pipeline.drain(name="b")
        assert_exact(pipeline, lines)
    finally:
        broker.stop(kill=True)
