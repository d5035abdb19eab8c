"""A worker is not ready while it cannot publish a window."""

import pytest

from tests.live.rank.pipeline import Pipeline
from tests.support.traffic import HOUR, T0


@pytest.mark.parametrize("is_committed", [False, True], ids=["the commit fails", "its answer is lost"])
def test_a_failure_outlasts_its_engine_and_ends_once_the_window_is_out(is_committed, monkeypatch):
    pipeline = Pipeline(now=T0 + 2 * HOUR)
    write = pipeline.changelog._write

    def fail(*arguments):
        if is_committed:
            write(*arguments)
        raise ConnectionError

    pipeline.send("a", range(T0, T0 + HOUR + 600, 10))
    with monkeypatch.context() as patch, pytest.raises(ConnectionError):
        patch.setattr(pipeline.changelog, "_write", fail)
        pipeline.tick()
    pipeline.restart()
    assert pipeline.health.unready() == ["publishing: the last attempt to publish a window failed"]
    pipeline.tick()
    assert (pipeline.health.unready(), list(pipeline.closed_at)) == ([], [T0])
    assert pipeline.counted == pipeline.sent
