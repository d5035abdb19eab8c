from hypothesis import given
from hypothesis import strategies as st

from helios_stream.stream.state.counts_message import Advance
from helios_stream.stream.state.watermarks import EndTracker, Watermarks

IDLE_S = 30


def watermarks(*partitions, at=0):
    made = Watermarks()
    for number, times in enumerate(partitions):
        made.advance(number, Advance(offset=len(times), last_times=times), at)
    return made


@given(st.lists(st.integers(1000, 2000), max_size=9), st.integers(0, 9))
def test_one_stray_time_never_moves_a_watermark_ahead(times, place):
    times.insert(place, 10**9)
    assert (watermarks(times).watermark({0: True}, 10**10, 1, IDLE_S) or 0) <= 2000


def test_a_silent_partition_is_idle_only_when_read_to_its_end():
    marks = watermarks([100] * 5)
    marks.advance(1, Advance(offset=5, last_times=[900] * 5), at=50)
    assert marks.watermark({0: False, 1: True}, 1000, 60, IDLE_S) == 100
    assert marks.watermark({0: True, 1: True}, 1000, 60, IDLE_S) == 900
    assert marks.watermark({0: True, 1: True, 2: True}, 1000, 60, IDLE_S) is None


def test_when_all_are_idle_time_moves_on_from_the_live_events_not_from_a_backfill():
    marks = watermarks([9000] * 5, at=10_000)
    assert marks.watermark({0: True}, 10_000, 10_000, IDLE_S) == 9000
    assert marks.watermark({0: True}, 10_100, 10_100, IDLE_S) == 9100
    marks.advance(0, Advance(offset=10, last_times=[50] * 5), at=10_100)
    assert marks.watermark({0: True}, 10_200, 10_200, IDLE_S) == 9200


def test_idle_time_moves_on_from_the_partition_that_got_furthest():
    assert watermarks([900] * 5, [100] * 5, at=5000).watermark({0: True, 1: True}, 5050, 5050, IDLE_S) == 950


def test_a_rank_agent_that_lags_takes_no_partition_for_idle():
    marks = watermarks([1000] * 5, at=1000)
    assert marks.watermark({0: True}, 5000, 1001, IDLE_S) == 1000


def test_a_fast_clock_does_not_take_the_watermark_past_ours():
    marks = watermarks([9000] * 5, at=1000)
    assert [marks.watermark({0: True}, now, now, IDLE_S) for now in (1001, 1100)] == [1001, 1100]
    assert marks.frontier == 1001


def test_a_partition_of_rejects_counts_as_read_while_its_reader_keeps_up():
    marks, watch, found = watermarks([]), EndTracker(), []
    for offset, end in [(0, 10), (12, 20), (12, 30), (31, 31), (31, 99)]:
        marks.advance(0, Advance(offset=offset), 0)
        found.append(watch.read_to_end(marks, {0: end})[0])
    assert found == [False, True, False, True, False]
