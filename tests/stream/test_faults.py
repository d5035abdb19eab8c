"""Whatever fails, each record is published once and equals scan's. `make chaos` mixes these at random."""

import json
import random
import signal
import sys

import pytest

from helios_stream import Settings
from helios_stream.analysis.verdicts import Verdict
from helios_stream.scanning.verdict_file import VerdictFile
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.verdict_topic import VerdictTopic
from tests.stream import damage
from tests.stream.exactness import assert_exact, count_and_stop, hours, rank_agent_among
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


def test_a_full_disk_stops_the_worker_with_a_message_and_loses_nothing(new_pipeline, lines):
    pipeline = new_pipeline()
    pipeline.produce(lines)
    # No file may grow past 100 kB. Python ignores the signal, so writes fail as on a full disk.
    limited = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (10**5,) * 2); import helios_stream.__main__"
    worker = pipeline.start(launcher=[sys.executable, "-B", "-c", limited])
    worker.wait(expect=1)
    assert "Cannot write to" in worker.log
    pipeline.drain()
    assert_exact(pipeline, lines)


def test_retention_of_the_log_topic_marks_the_windows_that_lost_events(new_pipeline, cluster):
    pipeline = new_pipeline(1)
    count_and_stop(pipeline, events(0) + events(1), 24)
    pipeline.produce(events(1) + events(2) + events(3) + events(4))
    cluster.delete_records(pipeline.topic, before=24 + 30)
    assert "Events are lost" in pipeline.drain().log
    assert hours(pipeline) == [("00", 12, False), ("01", 12, True), ("03", 6, True), ("04", 12, False)]
    assert [record["incomplete"] for record in pipeline.read()] == [False, True, True, False]


@pytest.mark.parametrize(("park_after_s", "expected"), [("9999", ("01", 12, True)), ("0", ("01", 24, False))])
def test_retention_of_the_counts_topic_spares_only_parked_windows(
    new_pipeline, cluster, park_after_s, expected
):
    pipeline = new_pipeline(1)
    pipeline.produce(events(0) + events(1))
    worker = pipeline.start(launcher=LAUNCHER, env={"PARK_AFTER_S": park_after_s})
    pipeline.await_windows(1)
    worker.stop()
    cluster.delete_records(f"{pipeline.app_id}-counts")
    pipeline.produce(events(1) + events(2))
    assert ("Counts are lost" in pipeline.drain(name="fresh").log) == expected[2]
    assert hours(pipeline) == [("00", 12, False), expected, ("02", 12, False)]


def test_expired_group_offsets_and_a_lost_checkpoint_count_nothing_twice(new_pipeline, cluster):
    pipeline = new_pipeline(1)
    count_and_stop(pipeline, events(0) + events(1), 24)
    for answer in cluster.admin.delete_consumer_groups([f"{pipeline.app_id}-count"]).values():
        answer.result()
    count_and_stop(pipeline, events(1) + events(2), 48)
    pipeline.await_windows(1)

    cluster.delete_topic(f"{pipeline.app_id}-state")
    pipeline.produce(events(2))
    assert "The checkpoint is gone" in pipeline.drain().log
    assert hours(pipeline) == [("00", 12, False), ("01", 24, False), ("02", 24, False)]


def test_a_crash_while_counting_commits_nothing_of_that_batch(new_pipeline):
    pipeline = new_pipeline(1)
    pipeline.produce(events(0))
    broken = "import helios_stream.stream.count.pending as t; t.count = None; import helios_stream.__main__"
    assert pipeline.start(launcher=[sys.executable, "-c", broken]).process.wait(200) == 1
    pipeline.drain()
    assert hours(pipeline) == [("00", 12, False)]


def test_a_log_topic_that_is_made_again_or_cut_short(new_pipeline, cluster):
    pipeline = new_pipeline(1)
    count_and_stop(pipeline, events(0), 12)
    cluster.delete_topic(pipeline.topic)
    cluster.new_topic(name=pipeline.topic)
    count_and_stop(pipeline, events(0, 20), 32)
    assert "deleted and made again" in pipeline.workers[-1].log

    cluster.commit(f"{pipeline.app_id}-count", pipeline.topic, 25)
    assert "Kafka has cut it short" in pipeline.drain().log
    assert hours(pipeline) == [("00", 32, True)]
