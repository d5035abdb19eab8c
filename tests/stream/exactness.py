"""What the tests of faults share."""

from tests.support.broker import wait_for
from tests.support.traffic import scanned


def assert_exact(pipeline, lines, **settings):
    expected = scanned(lines, pipeline.folder, **settings)
    assert any(record["alerts"] for record in expected)
    assert pipeline.read() == expected
    accounting = pipeline.read("windows")[-1]["accounting"]
    assert accounting["read"] == accounting["counted"] == len(lines)


def rank_agent_among(workers):
    def active():
        return next((one for one in workers if one.metrics()["helios_rank_agent_active"]), None)

    return wait_for(active, "a rank agent")


def hours(pipeline):
    return [
        (one["window_start"][11:13], one["requests"], one["incomplete"]) for one in pipeline.read("windows")
    ]


def count_and_stop(pipeline, sent, total, **options):
    pipeline.produce(sent)
    worker = pipeline.start(**options)
    worker.await_metric("helios_events_read_total", total)
    worker.stop()
