"""The group's offsets and Helios's topics are deleted or moved behind its back, and by `helios reset`."""

from helios_stream.stream.kafka.clients import Topics
from tests.stream.exactness import count_and_stop, hours
from tests.support.broker import free_port
from tests.support.processes import helios
from tests.support.traffic import events


def test_after_its_topics_are_deleted_a_pipeline_reads_the_log_again(new_pipeline, cluster):
    pipeline = new_pipeline(2, ["--incidents"])
    count_and_stop(pipeline, events(0) + events(1), 24)
    topics = Topics.of(pipeline.app_id)
    for topic in set(vars(topics).values()) - {topics.triage}:  # That is made only when it is used.
        cluster.delete_topic(topic)
    assert "the topics that held its counts are gone" in pipeline.drain().log
    assert hours(pipeline) == [("00", 12, False), ("01", 12, False)]


def test_offsets_that_are_moved_back_count_nothing_twice_and_moved_on_mark_the_gap(new_pipeline, cluster):
    pipeline = new_pipeline(1)
    group = f"{pipeline.app_id}-count"
    count_and_stop(pipeline, events(0), 12)
    cluster.commit(group, pipeline.topic, 0)
    count_and_stop(pipeline, events(0) + events(1) + events(2), 48)
    assert "is at offset 0 in partition 0" in pipeline.workers[-1].log
    assert "`helios reset`" in pipeline.workers[-1].log

    pipeline.produce(events(2) + events(3) + events(4))
    cluster.commit(group, pipeline.topic, 66)
    assert "only events up to 48 are counted" in pipeline.drain().log
    assert hours(pipeline) == [
        *(("00", 24, False), ("01", 12, False), ("02", 12, True), ("03", 6, True), ("04", 12, False))
    ]


def test_a_new_pipeline_starts_where_its_operator_has_put_the_group(new_pipeline, cluster):
    pipeline = new_pipeline(1)
    pipeline.produce(events(0) + events(1))
    cluster.commit(f"{pipeline.app_id}-count", pipeline.topic, 12)
    assert "nothing before that is counted" in pipeline.drain().log
    assert hours(pipeline) == [("01", 12, False)]


def test_reset_shows_and_asks_and_spares_the_log_the_verdicts_and_other_app_ids(new_pipeline, cluster):
    pipeline = new_pipeline(1, ["--webhook", f"http://127.0.0.1:{free_port()}"])
    app_id, reset = pipeline.app_id, ["reset", *pipeline.where]
    neighbour = cluster.new_topic(name=f"{app_id}-2-state")
    cluster.commit(f"{app_id}-2-count", pipeline.topic, 0)
    pipeline.produce(events(0) + events(1))
    worker = pipeline.start().await_ready()
    pipeline.await_windows(1)
    assert "Stop them all first" in helios(*reset, "--yes", expect=1).stderr
    worker.stop()

    for answer in ("", "n\n"):
        asked = helios(*reset, stdin=answer, expect=1)
        assert "Nothing was deleted" in asked.stderr
    listed = [line.split()[1].rstrip(":") for line in asked.stdout.splitlines() if line.startswith("  ")]
    suffixes = ["recommendations", "windows", "counts", "state", "rejects", "count", "notify-webhook", "rank"]
    assert listed == [f"{app_id}-{suffix}" for suffix in suffixes]
    assert len(pipeline.read()) == 1

    helios(*reset, stdin="y\n")
    assert "nothing to delete" in helios(*reset).stdout
    assert all(map(cluster.partitions, [neighbour, pipeline.topic, f"{app_id}-verdicts"]))
    assert "WARNING" not in pipeline.drain("--window", "2h").log  # Its directory is still the old one.
    assert hours(pipeline) == [("00", 24, False)]
    helios(*reset, "--yes", "--with-verdicts")
    assert not cluster.partitions(f"{app_id}-verdicts")
    assert f"{app_id}-2-count" in {
        one.group_id for one in cluster.admin.list_consumer_groups().result().valid
    }
