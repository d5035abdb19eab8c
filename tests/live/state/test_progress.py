from hypothesis import given
from hypothesis import strategies as st

from helios_stream.live.state.progress import Progress


@given(st.lists(st.integers(0, 30), unique=True))
def test_exactly_the_published_windows_are_published(starts):
    progress = Progress(definition={})
    for start in starts:
        progress.publish(start * 10, start * 10 + 10)
    assert [start for start in range(32) if progress.is_published(start * 10)] == sorted(starts)
    assert len(progress.published) == sum(start - 1 not in starts for start in starts)
