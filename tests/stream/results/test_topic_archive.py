"""The index over the result topics, on real Kafka."""

import time
from contextlib import closing
from types import SimpleNamespace

import orjson
import pytest

from helios_stream import Settings
from helios_stream.analysis import summary
from helios_stream.review.archive.index import Part
from helios_stream.review.finding import NotFoundError
from helios_stream.scanning.file_scan import FileScan
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.results import topic_archive
from helios_stream.stream.results.topic_archive import TopicArchive
from tests.review.console.serving import ask, console
from tests.review.traffic import START, at, event, write
from tests.support.broker import wait_for

SITES, WINDOWS = 60, 12


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    """Site n has n + 1 requests in each window. One more site is in the first window only."""
    events = [event(w, f"site-{n:02}") for w in range(WINDOWS) for n in range(SITES) for _ in range(n + 1)]
    scan = FileScan(write(tmp_path_factory.mktemp("sites") / "log", [event(0, "gone"), *events]), Settings())
    scan.count()
    return list(scan.close_windows())


@pytest.fixture
def topics(new_pipeline, monkeypatch):
    """Result topics of several partitions, indexed in many steps, with summaries in several parts."""
    monkeypatch.setattr(topic_archive, "_STEP_RECORDS", 100)
    monkeypatch.setattr(summary, "MESSAGE_BYTES", 500)
    pipeline = new_pipeline()
    for suffix, partitions in (("recommendations", 3), ("windows", 2), ("verdicts", 1)):
        pipeline.cluster.new_topic(partitions, f"{pipeline.app_id}-{suffix}", retention_ms=-1)
    kafka = Kafka(Settings(brokers=pipeline.cluster.address, app_id=pipeline.app_id, retention="1d"))
    producer = kafka.producer()

    def publish(windows, days_ago=0):
        stamp = int((time.time() - days_ago * 86_400) * 1000)
        for window in windows:
            for one in window.records:
                producer.produce(
                    kafka.topics.recommendations, orjson.dumps(one), one["entity"], timestamp=stamp
                )
            for one in summary.in_parts(summary.summarise(window.start, window, kafka.settings, {})):
                producer.produce(
                    kafka.topics.windows, orjson.dumps(one), one["window_start"], timestamp=stamp
                )
        assert producer.flush(60) == 0

    with closing(TopicArchive(kafka)) as archive:

        def starts():
            archive.refresh()
            wait_for(lambda: not archive.is_loading, "the index")
            archive.refresh()
            return [(window.start - START) // 3600 for window in archive.windows]

        yield SimpleNamespace(pipeline=pipeline, archive=archive, publish=publish, starts=starts, kafka=kafka)


def test_it_finds_every_record_skips_what_is_none_and_follows_the_topics(topics, closed):
    archive = topics.archive
    topics.publish(closed[:8])
    for topic in (topics.kafka.topics.recommendations, topics.kafka.topics.windows):
        topics.pipeline.cluster.produce(topic, [b"not JSON", None, b"[]", {"schema": 2}, {"schema": 1}])
    archive.refresh()
    assert archive.record(archive.window(START), "gone")["requests"] == 1  # It waits for the oldest step.

    topics.publish(closed[8:])
    assert topics.starts() == list(range(WINDOWS))
    for window, expected in zip(archive.windows, closed, strict=True):
        records = archive.records(window, archive.ranked(window))
        assert records == sorted(expected.records, key=lambda one: -one["requests"])
    assert len(archive.window().parts) > 1
    assert len(archive.summary(archive.window())["orderings"][0]["entities"]) == SITES


def test_retention_counts_from_publication_and_the_index_is_bounded(topics, closed, monkeypatch):
    topics.publish(closed[:7], days_ago=2)
    topics.publish(closed[7:])
    assert topics.starts() == [7, 8, 9, 10, 11]
    with pytest.raises(NotFoundError, match="past the retention"):
        topics.archive.window(START)
    monkeypatch.setattr(topic_archive, "MOST_RECORDS", 2 * SITES)
    assert topics.starts() == [10, 11]


def test_long_lists_come_in_pages_and_a_search_looks_in_other_windows(topics, closed):
    topics.publish(closed[:2])
    with console(topics.pipeline) as url:
        assert ask(url, "/api/v1/records", window=at(0)).json["total"] == SITES + 1
        first, second = ask(url, "/").text, ask(url, "/?from=50").text
        assert ("site-10" in first, "site-09" in first, "/?from=50#" in first) == (True, False, True)
        assert ("site-10" in second, "site-09" in second) == (False, True)
        assert f"/entity?entity=gone&amp;window={at(0)}" in ask(url, "/?q=GON").text


def test_a_category_named_like_a_key_does_not_mislead_the_quick_parse(closed):
    facts = {"baseline": [{"method": ["GET"], "orderings": ["x"]}], "incomplete": True}
    first = summary.in_parts(summary.summarise(START, closed[0], Settings(), facts))[0]
    assert Part.of(orjson.dumps(first), 0, 0).totals.incomplete
