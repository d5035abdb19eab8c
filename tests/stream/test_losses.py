"""What a full disk, retention or a deleted topic costs is said, and nothing is counted twice."""

import sys

import pytest

from tests.stream.exactness import assert_exact, count_and_stop, hours
from tests.stream.faulty import LAUNCHER
from tests.support.traffic import events, simulated


@pytest.fixture(scope="module")
def lines():
    return simulated(hours=20, events=40_000)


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
    broken = "import helios_stream.live.count.pending as t; t.count = None; import helios_stream.__main__"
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
