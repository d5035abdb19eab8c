"""What a cluster in trouble answers, put in at will on a healthy broker. And a real quota."""

import base64
import random
import sys

import pytest

from helios_stream import HeliosError, Settings
from helios_stream.stream.kafka import clients
from helios_stream.stream.kafka.brokers import KnownBrokers
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.pace import Pace
from tests.stream.exactness import count_and_stop, hours
from tests.stream.faulty import LAUNCHER
from tests.support.broker import free_port, wait_for
from tests.support.processes import fetch
from tests.support.traffic import events


def test_a_timeout_inside_a_rebalance_is_recovered_from_by_the_count_agent_and_the_notifier(new_pipeline):
    pipeline = new_pipeline(flags=["--webhook", f"http://127.0.0.1:{free_port()}"])
    pipeline.produce(events(0))
    worker = pipeline.drain(launcher=LAUNCHER, env={"FAILED_JOINS": "2"})
    for stage in ("count source", "notify webhook"):
        assert (
            f"Kafka interrupted the {stage} stage, which begins again: Failed to get committed" in worker.log
        )
    assert "for the group notify-webhook" in worker.log
    assert hours(pipeline) == [("00", 12, False)]


def test_a_stage_whose_thread_is_gone_fails_liveness(new_pipeline):
    changes = """
from concurrent.futures import Future, ThreadPoolExecutor
from helios_stream.live.monitoring import health

health.STUCK_AFTER_S, submit = 1, ThreadPoolExecutor.submit
is_gone = lambda pool: pool._thread_name_prefix == "helios-count source"
ThreadPoolExecutor.submit = lambda pool, *work: Future() if is_gone(pool) else submit(pool, *work)
import helios_stream.__main__
"""
    worker = new_pipeline().start(launcher=[sys.executable, "-c", changes])
    wait_for(lambda: "count source: stuck" in fetch(f"{worker.url}/healthz")[1], "liveness to fail")
    assert fetch(f"{worker.url}/healthz")[0] == 503


@pytest.mark.parametrize("fault", [{"NO_LEADER": "2"}, {"NO_LEADER": "3"}, {"STALE_STATE": "1"}], ids=str)
def test_a_wrong_end_during_a_takeover_repeats_nothing_and_reports_no_loss(new_pipeline, fault):
    pipeline = new_pipeline(1)
    count_and_stop(pipeline, events(0, 1000) + events(1, 1000), 2000)
    pipeline.produce(events(1))
    worker = pipeline.drain(name="b", launcher=LAUNCHER, env=fault)
    assert hours(pipeline) == [("00", 1000, False), ("01", 1012, False)]
    assert "ERROR" not in worker.log


def test_under_a_quota_transactions_shrink_until_they_commit(new_pipeline, cluster):
    rng, pipeline = random.Random(1), new_pipeline(1)
    noise = (base64.b64encode(rng.randbytes(240)) for _ in range(30_000))  # It does not compress.
    pipeline.produce([line for pair in zip(events(0, 30_000), noise, strict=True) for line in pair])
    cluster.limit_producers(pipeline.app_id, 512 << 10)
    large = """
from helios_stream.stream.count import agent

agent._COMMIT_S = 60  # What a busy machine reads in one second is little enough to pass the quota.
import helios_stream.__main__
"""
    worker = pipeline.drain(launcher=[sys.executable, "-c", large])
    assert "look for a produce quota" in worker.log
    assert hours(pipeline) == [("00", 30_000, False)]
    assert len({one["offset"] for one in pipeline.read("rejects")}) == len(pipeline.read("rejects")) == 30_000


def test_the_pace_shrinks_then_lengthens_the_timeout_and_comes_back():
    pace, seen = Pace(least=10, most=1000, timeout_s=10, longest_timeout_s=30), []
    pace.note_failure(800, 0.1)
    assert pace.limit == 1000
    for _ in range(6):
        pace.note_failure(min(pace.limit, 800), pace.timeout_s)
        seen.append((pace.limit, pace.timeout_s))
    assert seen == [(100, 10), (12, 10), (10, 10), (10, 20), (10, 30), (10, 30)]
    assert (pace.shorten_timeout(), pace.timeout_s) == (True, 15)
    for _ in range(30):
        pace.note_commit(pace.limit, 0.1)
    assert (pace.limit, pace.timeout_s, pace.shorten_timeout()) == (1000, 10, False)
    pace.note_commit(600, 5)
    assert pace.limit == 300


@pytest.mark.parametrize("differs", [None, "cluster_id", "given"])
def test_remembered_brokers_serve_only_for_the_same_address_and_cluster(cluster, monkeypatch, differs):
    healthy, dead = Kafka(Settings(brokers=cluster.address)), f"127.0.0.1:{free_port()}"
    healthy.connect()
    fields = healthy.brokers.model_dump() | {"given": dead} | ({differs: "other"} if differs else {})
    monkeypatch.setattr(clients, "_GIVEN_FIRST_S", 0.1)
    monkeypatch.setattr(clients, "TIMEOUT_S", 2 if differs else 10)
    kafka = Kafka(Settings(brokers=dead))
    if differs:
        with pytest.raises(HeliosError, match=f"Cannot reach Kafka at {dead}"):
            kafka.connect(remembered=KnownBrokers(**fields))
    else:
        kafka.connect(remembered=KnownBrokers(**fields))
        assert kafka.partitions("absent") is None
