"""Workers of two releases share one app id, and the results stay equal to those of `scan`."""

import json
from datetime import timedelta

import jsonschema
import pytest

from helios_stream.analysis.incidents.published import read_incident
from helios_stream.live.watch.stored import BODIES, unpack_body
from helios_stream.review.finding import read_time
from helios_stream.simulator import StoryFleet, render
from helios_stream.simulator.simulation import START
from tests.promises.releases import next_release, release_1_1
from tests.support.broker import wait_for
from tests.support.incidents import scanned_incidents
from tests.support.processes import HELIOS
from tests.support.traffic import HOUR, in_order, scanned

# Each row's sites begin an hour after those of the row before, so every stage has attacks that begin in it.
STORIES = [
    ("use-shell", "guess-right-form", "download-repository", "flood-search", "guess-slowly", "probe-slowly"),
    ("inject-sql", "guess-from-many"),
    ("probe-from-many", "download-settings-caught"),
    ("guess-right-api", "catch-all-site"),
]


@pytest.fixture(scope="module")
def stages():
    """The log in five parts. They are cut on the hour, as a drain closes every window."""
    parts = [[] for _ in range(5)]
    fleets = (StoryFleet(5, names, START + timedelta(hours=late)) for late, names in enumerate(STORIES))
    lines = [line for fleet in fleets for batch in fleet.batches() for line in render(batch).splitlines()]
    for time_s, line in sorted((read_time(json.loads(line)["timestamp"]), line) for line in lines):
        hour = int(time_s - START.timestamp()) // HOUR
        parts[min(max(hour - 1, 0), 4)].append(line)
    return parts


@pytest.fixture
def pipeline(new_pipeline):
    return new_pipeline(2, ["--incidents", "--watch-partitions", "2"])


def send(pipeline, lines):
    for partition in range(2):
        pipeline.produce(lines[partition::2], partition)


def work_side_by_side(pipeline, workers, lines):
    """Each worker counts half of the lines, and judges some sites from the signals that both have made."""

    def each(name):
        return [one.metrics().get(f"helios_{name}", 0) for one in workers]

    def have_grown(name, before):
        return all(now > then for now, then in zip(each(name), before, strict=True))

    wait_for(lambda: each("assigned_partitions") == each("watch_partitions") == [1, 1], "a partition each")
    events, signals = each("worker_events_total"), each("signals_total")
    send(pipeline, lines)
    wait_for(lambda: sum(each("worker_events_total")) == sum(events) + len(lines), "all to be counted")
    assert have_grown("worker_events_total", events)
    wait_for(lambda: have_grown("signals_total", signals), "both to take signals")


def restart_one_at_a_time(pipeline, stages, old, new):
    """The old release has stored its state before. The new one stores its own at the end."""
    send(pipeline, stages[0])
    pipeline.drain(launcher=old)
    workers = [pipeline.start(name=name, launcher=old) for name in "ab"]
    work_side_by_side(pipeline, workers, stages[1])
    for number, name in enumerate("ab"):
        workers[number].stop()
        workers[number] = pipeline.start(name=name, launcher=new)
        work_side_by_side(pipeline, workers, stages[2 + number])
    for worker in workers:
        worker.stop()
    pipeline.drain(launcher=new)


def messages(pipeline):
    return [
        (one.key().decode(), one.value()) for one in pipeline.cluster.messages(f"{pipeline.app_id}-incidents")
    ]


def stored_bodies(pipeline):
    """Each is the saved watch and the signals beside it. These sites' bodies have one part."""
    last = {
        one.key().decode(): one.value() for one in pipeline.cluster.messages(f"{pipeline.app_id}-watch-state")
    }
    return {key: unpack_body([value]) for key, value in last.items() if key.startswith(BODIES) and value}


def assert_nothing_was_lost(pipeline, stages):
    lines, published = [line for stage in stages for line in stage], messages(pipeline)
    expected = scanned_incidents(lines, pipeline.folder)
    assert len(expected) >= 12
    assert {name: read_incident(value) for name, value in dict(published).items() if value} == expected
    assert not [name for name, value in published if value is None and name in expected]
    assert in_order(pipeline.read()) == scanned(lines, pipeline.folder)
    for worker in pipeline.workers:
        assert not [word for word in ("lost", "damaged", "Skipped", "afresh") if word in worker.log], (
            worker.log
        )


def test_from_release_1_1(pipeline, stages, tmp_path):
    old = release_1_1(tmp_path / "1.1.0")
    restart_one_at_a_time(pipeline, stages, old, HELIOS)

    # The upgrade alone publishes no incident again, so this one is still as release 1.1.0 wrote it.
    (shell,) = (one for one in pipeline.incidents().values() if "No visitor had used" in one["summary"])
    assert "signs" not in shell

    # Release 1.1.0 cannot go on from the new state. It says so, and erases nothing.
    before = messages(pipeline), stored_bodies(pipeline)
    send(pipeline, stages[4])
    straggler = pipeline.start(launcher=old)
    straggler.wait(expect=1)
    assert "has format version 2, and this Helios reads version 1. Upgrade Helios" in straggler.log
    assert (messages(pipeline), stored_bodies(pipeline)) == before

    pipeline.drain()
    assert_nothing_was_lost(pipeline, stages)
    schema_of_1_1 = json.loads((tmp_path / "1.1.0/helios_stream/schemas/incident.json").read_text())
    for incident in pipeline.incidents().values():
        jsonschema.validate(incident, schema_of_1_1)


def test_to_a_release_with_more_fields_and_back(pipeline, stages, tmp_path):
    restart_one_at_a_time(pipeline, stages, HELIOS, next_release(tmp_path / "next"))
    watches, signals = map(b"".join, zip(*stored_bodies(pipeline).values(), strict=True))
    assert (b'"new_count":0' in watches, b',"new",1]' in watches, b'"in_the_key"' in signals) == (True,) * 3

    send(pipeline, stages[4])
    pipeline.drain()
    assert_nothing_was_lost(pipeline, stages)
