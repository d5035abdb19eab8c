"""When windows close, on Apache Kafka with real processes."""

import time

from tests.support.traffic import events, in_order, scanned

YEAR = 365 * 24


def published(pipeline):
    return [(record["window_start"][11:13], record["requests"]) for record in pipeline.read()]


def settle(worker, read):
    """Wait until the rank agent has had these events, and has looked at the time since."""
    worker.await_metric("helios_events_read_total", read)
    time.sleep(1.5)


def test_a_partition_hours_behind_holds_windows_open_and_late_events_are_counted(new_pipeline):
    pipeline = new_pipeline(2, ["--idle-after", "1h"])
    worker = pipeline.start()
    pipeline.produce([event for hour in range(6) for event in events(hour)], partition=0)
    pipeline.produce(events(0), partition=1)
    settle(worker, 84)
    assert published(pipeline) == []

    pipeline.produce(events(1) + events(2), partition=1)
    pipeline.await_windows(2)
    assert published(pipeline) == [("00", 24), ("01", 24)]

    pipeline.produce(events(0, 3) + events(2), partition=1)
    worker.await_metric("helios_events_late_total", 3)
    worker.await_log("3 events came after their window was published")
    worker.stop()
    pipeline.drain()
    assert published(pipeline)[:3] == [("00", 24), ("01", 24), ("02", 36)]
    accounting = pipeline.read("windows")[-1]["accounting"]
    assert accounting == {"read": 123, "counted": 120, "late": 3, "rejected": 0, "filtered": 0}


def test_a_stray_timestamp_closes_nothing_and_spoils_no_history(new_pipeline, tmp_path):
    pipeline = new_pipeline(1, ["--idle-after", "1h"])
    worker, sent = pipeline.start(), []
    for batch in [events(0), events(5, 1), events(0), events(9 * YEAR, 6), events(-9 * YEAR, 1), events(0)]:
        pipeline.produce(batch)
        sent += batch
        settle(worker, len(sent))
    assert published(pipeline) == []
    worker.stop()
    pipeline.drain()

    later = [event for hour in range(6, 18) for event in events(hour)]
    pipeline.produce(later)
    pipeline.drain()
    records = in_order(pipeline.read())
    assert records[:-1] == scanned(sent + later, tmp_path)[:-1]
    assert (records[1]["requests"], records[-2]["learning"], records[-1]["requests"]) == (36, False, 6)


def test_idle_and_empty_partitions_hold_nothing_up_and_the_last_window_closes_by_the_clock(new_pipeline):
    pipeline = new_pipeline(3, ["--idle-after", "1s", "--window", "2s", "--lateness", "0s"])
    pipeline.produce([{"timestamp": 1772582400, "host": "a"}] * 4, partition=0)
    pipeline.start()
    pipeline.await_windows(1)
    assert [record["requests"] for record in pipeline.read()] == [4]


def test_a_backfill_beside_live_traffic_and_added_partitions(new_pipeline, cluster):
    pipeline = new_pipeline(1, ["--idle-after", "10s", "--kafka", "topic.metadata.refresh.interval.ms=1000"])
    worker = pipeline.start()
    pipeline.produce(events(20) + events(21))
    pipeline.await_windows(1)

    for count in (48, 72):  # Live traffic has long passed this hour, but more of it is still coming.
        pipeline.produce(events(3) + events(21))
        worker.await_metric("helios_events_read_total", count)
        time.sleep(0.7)
    pipeline.await_windows(2)

    cluster.add_partitions(pipeline.topic, 2)
    pipeline.produce(events(21), partition=1)
    pipeline.produce(events(22), partition=0)
    worker.await_metric("helios_events_read_total", 96)
    pipeline.produce(events(22), partition=1)
    pipeline.await_windows(3)
    assert "windows from 2026-03-04T03:00:00Z without alerts" in worker.log
    assert published(pipeline) == [("20", 12), ("03", 24), ("21", 48)]


def test_over_the_limit_of_open_windows_the_smallest_are_published_early(new_pipeline):
    pipeline = new_pipeline(1, ["--max-open-windows", "3"])
    strays = [event for year in range(5, 10) for event in events(year * YEAR, 1)]
    pipeline.produce(events(0) + strays + events(0))
    pipeline.drain()
    records = in_order(pipeline.read())
    assert [(one["requests"], one["incomplete"]) for one in records] == [
        (24, False),
        *[(1, False)] * 2,
        *[(1, True)] * 3,
    ]
