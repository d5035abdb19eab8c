"""Wrong clocks and batches, on Apache Kafka and the real clock. test_event_time.py has many more cases."""

import json
import time

from tests.support.broker import wait_for
from tests.support.processes import fetch
from tests.support.traffic import HOUR


def lines(host, times):
    return [json.dumps({"timestamp": one, "host": host}) for one in times]


def totals(pipeline, host):
    return [one["requests"] for one in pipeline.read() if one["entity"] == host]


def test_a_backlog_with_a_server_three_hours_fast_costs_the_healthy_site_nothing(new_pipeline):
    pipeline, end = (
        new_pipeline(1, ["--idle-after", "2s", "--lateness", "0"]),
        int(time.time()) // HOUR * HOUR,
    )
    padding = {"user_agent": "x" * 300}  # So that the backlog takes many commits.
    pipeline.produce(
        "\n".join([json.dumps({"timestamp": second + skew, "host": host} | padding)] * 20)
        for second in range(end - 3 * HOUR, end)
        for host, skew in (("healthy", 0), ("fast", 3 * HOUR))
    )
    worker = pipeline.start()
    pipeline.await_windows(3)
    assert totals(pipeline, "healthy") == [20 * HOUR] * 3
    assert worker.metrics()["helios_events_late_total"] == 0


def test_a_slow_server_holds_up_nothing_and_it_and_one_years_ahead_are_named(new_pipeline):
    pipeline = new_pipeline(2, ["--idle-after", "2s", "--window", "2s"])
    slow, began = "<i>slow.example", int(time.time())
    pipeline.produce(lines("healthy", range(began - 2 * HOUR, began - 2 * HOUR + 100)), partition=0)
    workers = [pipeline.start(name=name) for name in "ab"]

    def send_and_look():
        now = int(time.time())
        pipeline.produce(
            lines("healthy", [now] * 5) + lines("future", [now + 3 * 366 * 24 * HOUR]), partition=0
        )
        pipeline.produce(lines(slow, [now - 2 * HOUR] * 5), partition=1)
        shown = [fetch(f"{worker.url}/")[1] for worker in workers]
        return all("late event" in page for page in shown) and len(totals(pipeline, "healthy")) > 52 and shown

    for page in wait_for(send_and_look, "live windows, and the names on both consoles"):
        assert "&lt;i&gt;slow.example</b> was 2 hours behind" in page
        assert "future</b> was 3 years ahead" in page
    log = "".join(worker.log for worker in workers)
    assert f"{slow} is 2 hours behind" in log
    assert "future is 3 years ahead" in log
    named = json.loads(fetch(f"{workers[0].url}/api/v1/delays")[1])["off_time"]
    assert [(one["entity"], round(one["delay_seconds"] / HOUR)) for one in named] == [
        (slow, 2),
        ("future", -3 * 366 * 24),
    ]
    assert max(worker.metrics().get("helios_off_time_entities", 0) for worker in workers) == 2


def test_with_default_settings_a_site_in_batches_of_15_minutes_is_counted_in_full(new_pipeline):
    """Two past hours are played back on one partition, five minutes at a time."""
    pipeline, start = new_pipeline(1), (int(time.time()) // HOUR - 9) * HOUR
    worker, sent = pipeline.start(), 0
    for now in range(start + 300, start + 2 * HOUR + 1800, 300):
        batch = lines("cdn", range(max(now - 900, start), now, 10)) if now % 900 == 600 else []
        pipeline.produce(events := batch + lines("live", range(now - 300, now, 10)))
        worker.await_metric("helios_events_read_total", sent := sent + len(events))
        time.sleep(0.6 * (now % 900 == 300))  # The rank agent looks at the time before each batch.
    pipeline.await_windows(2)
    assert totals(pipeline, "cdn") == totals(pipeline, "live") == [360, 360]
    assert worker.metrics()["helios_batch_wait_seconds"] > 600
