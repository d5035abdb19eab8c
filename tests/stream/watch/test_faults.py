"""Whatever fails, each incident's last message is scan's. `make chaos` mixes these at random."""

import random
import signal
import time

import pytest

from helios_stream.simulator import StoryFleet, render
from tests.stream import damage
from tests.stream.faulty import LAUNCHER, WATCH_STEPS
from tests.support.broker import wait_for
from tests.support.incidents import probes, request, scanned_incidents
from tests.support.processes import UNFORKED
from tests.support.traffic import HOUR, T0, in_parts

STORIES = (
    *("probe-slowly", "probe-from-many", "guess-slowly", "guess-right-form", "guess-from-many", "inject-sql"),
    *("flood-search", "download-repository", "download-settings-caught", "use-shell", "catch-all-site"),
)


@pytest.fixture(scope="module")
def lines():
    return [line for batch in StoryFleet(5, STORIES).batches() for line in render(batch).splitlines()]


def test_kill_9_at_each_step_and_a_lost_stale_or_corrupt_directory(new_pipeline, lines, tmp_path):
    pipeline, directory = new_pipeline(flags=["--incidents", "--watch-partitions", "2"]), tmp_path / "a"
    harms = [
        damage.back_up,
        damage.restore_stale,
        lambda path: damage.corrupt(path, random.Random(1)),
        damage.lose,
    ]
    for step, harm, part in zip(WATCH_STEPS, harms, in_parts(lines, len(harms)), strict=True):
        pipeline.produce(part)
        worker = pipeline.start(launcher=LAUNCHER, env={"FAULT": f"{step}:1:SIGKILL"})
        worker.wait(expect=-signal.SIGKILL)
        if harm is not damage.restore_stale:
            pipeline.drain()  # It stores the entities, so the next worker goes on from the changelog.
        harm(directory)
    before = len(pipeline.cluster.messages(f"{pipeline.app_id}-incidents"))
    pipeline.drain()
    assert pipeline.incidents() == scanned_incidents(lines, tmp_path)
    assert len(pipeline.incidents()) >= 10
    assert len(pipeline.cluster.messages(f"{pipeline.app_id}-incidents")) == before


def test_workers_share_the_entities_and_take_over_from_one_that_freezes_or_dies(
    new_pipeline, lines, tmp_path
):
    pipeline, parts = new_pipeline(flags=["--incidents", "--watch-partitions", "6"]), iter(in_parts(lines, 4))
    workers = []

    def await_shares(partitions):
        def are_shared():
            shares = [one.metrics() for one in workers]
            entities = [one["helios_watch_entities"] for one in shares]
            is_even = {one["helios_watch_partitions"] for one in shares} == {partitions}
            return is_even and all(entities) and sum(entities) == len(STORIES)

        wait_for(are_shared, f"{partitions} partitions each; see {tmp_path}")

    workers += [pipeline.start(name="a"), pipeline.start(name="b")]
    pipeline.produce(next(parts))
    await_shares(3)
    workers.append(pipeline.start(name="c"))
    pipeline.produce(next(parts))
    await_shares(2)
    frozen = workers.pop(0)
    frozen.signal(signal.SIGSTOP)
    pipeline.produce(next(parts))
    await_shares(3)
    frozen.signal(signal.SIGCONT)
    workers.pop().kill()
    pipeline.produce(next(parts))
    pipeline.drain(name="d")
    assert pipeline.incidents() == scanned_incidents(lines, tmp_path)


def test_a_site_two_hours_late_beside_a_live_one_and_one_years_ahead(new_pipeline, tmp_path):
    pipeline, now = new_pipeline(1, ["--incidents"]), int(time.time()) - T0 - 20
    worker = pipeline.start().await_ready()
    live, late, ahead = (
        [request(now + hours * HOUR, "/.git/config", 200, 312, host=f"{hours}.example")]
        for hours in (0, -2, 20_000)
    )
    pipeline.produce(live + late + ahead)
    worker.await_metric("helios_incidents_open", 3)
    found = {name: one for name, one in pipeline.incidents().items() if one["entity"] != "20000.example"}
    assert found == scanned_incidents(live + late, tmp_path)


def test_incidents_are_turned_on_and_off_under_one_app_id(new_pipeline, cluster, tmp_path):
    pipeline = new_pipeline(1, ["--incidents"])
    pipeline.produce(probes(0))
    pipeline.drain("--no-incidents")
    assert not cluster.partitions(f"{pipeline.app_id}-signals")
    pipeline.produce(later := probes(HOUR, client="203.0.113.77"))
    pipeline.drain(launcher=UNFORKED)
    assert pipeline.incidents() == scanned_incidents(later, tmp_path) != {}
    pipeline.produce(probes(2 * HOUR))
    pipeline.drain("--no-incidents")
    assert not (tmp_path / "a/watch").exists()
    assert [one["requests"] for one in pipeline.read()] == [12, 12, 12]


def test_a_signals_topic_that_is_made_again_or_written_to_by_another(new_pipeline, cluster, tmp_path):
    pipeline, lines = new_pipeline(1, ["--incidents"]), [*probes(0), request(HOUR, "/.git/config", 200, 312)]
    pipeline.produce(lines[:-1])
    pipeline.drain()
    cluster.delete_topic(signals := f"{pipeline.app_id}-signals")
    cluster.produce(cluster.new_topic(name=signals), ["hello", "[]", b'{"version":1,"at":0}\nnot Arrow'])
    pipeline.produce(lines[-1:])
    log = pipeline.drain().log
    assert ("Signals are lost" in log, log.count("Helios did not write it")) == (True, 3)
    assert pipeline.incidents() == scanned_incidents(lines, tmp_path)
