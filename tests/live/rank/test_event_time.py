"""When windows close, on a simulated clock and log."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helios_stream.live.state.delays import MAX_WAIT_S
from tests.live.rank.pipeline import Pipeline
from tests.support.traffic import HOUR, T0

MINUTE = 60


def live(entity, partition=0, skew=0, every=1):
    def server(pipeline, since, until):
        pipeline.send(entity, (time + skew for time in range(since, until) if time % every == 0), partition)

    return server


def chasing(entity, reached, speed, partition=0, turns=1):
    """It sends its backlog this many times as fast as the clock goes, in one step out of `turns`."""

    def server(pipeline, since, until):
        nonlocal reached
        if since % turns == 0:
            sent_to, reached = reached, min(reached + speed * turns * (until - since), until)
            pipeline.send(entity, (time for time in range(sent_to, reached) if time % 2), partition)

    return server


def batched(entity, length, partition=0, phase=0, delivery=0, times=lambda span: span[::2]):
    def server(pipeline, since, until):
        for due in (time for time in range(since, until) if (time - phase) % length == 0):
            pipeline.send(entity, times(range(due - delivery - length, due - delivery)), partition)

    return server


def test_live_sites_are_published_after_the_lateness_however_quiet_some_are():
    pipeline = Pipeline(3)
    pipeline.run(3 * HOUR + 5 * MINUTE, live("a"), live("b", 1, every=7), live("quiet", every=1700))
    assert pipeline.counted == pipeline.sent
    assert [120 <= wait <= 150 for wait in pipeline.waits()] == [True] * 3  # The third last of b counts.


@pytest.mark.parametrize("fast", ["other", "healthy"])
@pytest.mark.parametrize("share", [1, 20])
def test_a_backlog_with_a_fast_server_is_counted_before_anything_closes(fast, share):
    pipeline = Pipeline(now=T0 + 3 * HOUR)
    for time in range(T0, T0 + 3 * HOUR, 2):
        pipeline.send("healthy", [time])
        pipeline.send(fast, [time + 3 * HOUR] * share)
    for _ in range(200):
        pipeline.send("healthy", [pipeline.now])
        pipeline.tick(most=50 * (1 + share))
    assert pipeline.counted == pipeline.sent
    assert list(pipeline.closed_at) == [T0, T0 + HOUR, T0 + 2 * HOUR]


@pytest.mark.parametrize("partition", [0, 1])
@pytest.mark.parametrize("other", ["live", "shop"])
@pytest.mark.parametrize("turns", [1, 3], ids=["together", "in turns"])
def test_a_shipper_that_catches_up_is_waited_for_beside_a_quicker_one(partition, other, turns):
    pipeline = Pipeline(2, now=T0 + 2 * HOUR + 10 * MINUTE)
    pipeline.run(20 * MINUTE, chasing(other, T0, 120), chasing("shop", T0, 10, partition, turns), step=1)
    assert pipeline.counted == pipeline.sent
    assert (list(pipeline.closed_at), pipeline.flagged) == ([T0, T0 + HOUR], set())


@pytest.mark.parametrize("partition", [0, 1])
def test_a_site_that_was_live_is_waited_for_when_its_shipper_comes_back(partition):
    pipeline = Pipeline(2)
    pipeline.run(5 * MINUTE, live("live"), live("shop", partition))
    pipeline.run(53 * MINUTE, live("live"))
    pipeline.run(20 * MINUTE, live("live"), chasing("shop", T0 + 5 * MINUTE, 5, partition))
    assert (pipeline.counted, list(pipeline.closed_at)) == (pipeline.sent, [T0])


@pytest.mark.parametrize(("behind", "is_given_up"), [("a", True), ("abc", False)])
def test_live_sites_wait_half_an_hour_at_most_for_fewer_that_catch_up_slowly(behind, is_given_up):
    pipeline = Pipeline(2, now=T0 + 3 * HOUR, window="15m")
    servers = [live("live"), *(chasing(entity, T0, 3, partition=1) for entity in behind)]
    pipeline.run(29 * MINUTE, *servers)
    assert pipeline.counted == pipeline.sent
    assert pipeline.progress.delays.waited_for().keys() == set(behind)
    pipeline.run(2 * MINUTE, *servers)
    assert (T0 + 3 * HOUR in pipeline.closed_at) == is_given_up
    assert {entity for entity, _ in pipeline.flagged} == set(behind * is_given_up)


@pytest.mark.parametrize(("healthy", "every"), [("quiet", 40), ("slow", 1)])
def test_the_window_that_a_slow_server_was_filling_is_marked(healthy, every):
    pipeline = Pipeline(2, window="1m")
    pipeline.send("early", range(T0 - 2 * HOUR, T0 - 2 * HOUR + 200))
    pipeline.run(3 * MINUTE, live(healthy, every=every), live("slow", 1, -2 * HOUR), step=1)
    assert ("slow", T0 - 2 * HOUR) in pipeline.flagged


@pytest.mark.parametrize("waits", [True, False], ids=["on the topic", "in the shipper"])
def test_a_quiet_site_in_a_backlog_is_not_taken_for_a_slow_one(waits):
    pipeline = Pipeline(now=T0 + 3 * HOUR)
    for start in range(T0, T0 + 3 * HOUR, 100):
        pipeline.send("busy", range(start, start + 100))
        pipeline.send("quiet", range(start, start + 100, 10) if start % HOUR < 1000 else [])
        if not waits:
            pipeline.run(1, live("live"), step=1)
    for _ in range(200):
        pipeline.send("busy", [pipeline.now] * 2)
        pipeline.tick(most=110)
    assert (len(pipeline.closed_at), pipeline.flagged, pipeline.progress.delays.off_time) == (3, set(), {})


def test_a_slow_server_with_ever_new_names_holds_nothing():
    def wildcard(pipeline, since, _):
        pipeline.send(f"{since}.example", [since - 2 * HOUR] * 3, partition=1)

    pipeline = Pipeline(2, window="15m")
    pipeline.run(50 * MINUTE, live("healthy"), wildcard)
    assert all(pipeline.closed_at[start] <= start + 900 + 165 for start in range(T0, T0 + 2700, 900))


def test_waits_for_several_sites_do_not_add_up_and_each_is_named():
    pipeline = Pipeline(2)
    servers = [live("live"), live("slow", 1, -25 * MINUTE), batched("cdn", 15 * MINUTE, delivery=10 * MINUTE)]
    pipeline.run(2 * HOUR + 35 * MINUTE, *servers, step=10)
    assert pipeline.closed_at[T0 + HOUR] <= T0 + 2 * HOUR + MAX_WAIT_S + 135
    assert pipeline.progress.delays.waited_for().keys() == {"slow", "cdn"}
    assert (pipeline.flagged, pipeline.progress.delays.off_time) == (set(), {})


def test_a_takeover_between_the_first_two_batches_loses_nothing():
    pipeline, servers = Pipeline(now=T0 + 45 * MINUTE), [live("live"), batched("cdn", 900, phase=10 * MINUTE)]
    pipeline.run(13 * MINUTE, *servers)
    pipeline.take_over()
    pipeline.run(40 * MINUTE, *servers)
    assert (pipeline.counted, list(pipeline.closed_at)) == (pipeline.sent, [T0])


@pytest.mark.parametrize("partition", [0, 1])
@pytest.mark.parametrize("every", [1, 400])
@pytest.mark.parametrize("skew", [-2 * HOUR, -400 * 24 * HOUR, 3 * HOUR, 4000 * 24 * HOUR])
def test_a_wrong_clock_costs_a_healthy_site_nothing(partition, every, skew):
    pipeline = Pipeline(2, window="15m")
    pipeline.run(50 * MINUTE, live("healthy", every=every), live("wrong", partition, skew))
    assert pipeline.counted["healthy"] == pipeline.sent["healthy"]
    waits = [pipeline.closed_at[T0 + number * 900] - T0 - (number + 1) * 900 for number in (1, 2)]
    assert all(120 <= wait <= 160 for wait in waits)
    assert abs(pipeline.progress.delays.off_time["wrong"].delay_s + skew) < MINUTE


def test_the_record_of_a_site_that_is_given_up_on_is_marked_and_no_other():
    pipeline = Pipeline(2, now=T0 + 2 * HOUR + 10 * MINUTE)
    pipeline.send("healthy", range(T0, pipeline.now))
    pipeline.run(MINUTE, live("healthy"), live("slow", 1, -2 * HOUR))
    assert list(pipeline.closed_at) == [T0, T0 + HOUR]
    assert {entity for entity, _ in pipeline.flagged} == {"slow"}


def test_where_every_clock_is_slow_by_a_zone_all_is_counted():
    pipeline = Pipeline(2, window="15m")
    pipeline.run(50 * MINUTE, live("a", skew=-5 * HOUR), live("b", 1, -5 * HOUR))
    assert (pipeline.counted, len(pipeline.closed_at)) == (pipeline.sent, 3)


@pytest.mark.parametrize("partition", [0, 1])
@pytest.mark.parametrize(("minutes", "phase", "delivery"), [(10, 7, 0), (15, 0, 5), (15, 13, 0), (15, 4, 10)])
@pytest.mark.parametrize("beside", [[live("live")], []], ids=["beside a live site", "alone"])
def test_a_site_that_ships_in_batches_is_counted_in_full(partition, minutes, phase, delivery, beside):
    pipeline = Pipeline(2, now=T0 + 26 * MINUTE)
    cdn = batched("cdn", minutes * MINUTE, partition, phase * MINUTE, delivery * MINUTE)
    for _ in range(3):
        pipeline.run(70 * MINUTE, *beside, cdn, step=10)
        pipeline.take_over()
    assert pipeline.counted == pipeline.sent
    assert len(pipeline.waits()) == 3
    assert max(pipeline.waits()) <= MAX_WAIT_S + 135


def test_short_windows_and_a_quiet_site_in_batches_lose_nothing_once_the_habit_is_known():
    rng, pipeline = random.Random(1), Pipeline(window="5m")
    servers = [live("live"), batched("cdn", 15 * MINUTE, times=lambda span: sorted(rng.sample(span, 8)))]
    pipeline.run(HOUR, *servers, step=10)
    lost = pipeline.sent - pipeline.counted
    pipeline.run(3 * HOUR, *servers, step=10)
    assert pipeline.sent - pipeline.counted == lost


def test_a_backlog_that_ends_between_two_batches_waits_for_the_next():
    pipeline = Pipeline(2, now=T0 + HOUR + 3 * MINUTE)
    pipeline.send("live", range(T0, pipeline.now))
    pipeline.send("cdn", range(T0, T0 + 50 * MINUTE, 2), partition=1)
    pipeline.run(MINUTE, live("live"))
    assert list(pipeline.progress.delays.waited_for()) == ["cdn"]
    pipeline.run(5 * MINUTE, live("live"), batched("cdn", 15 * MINUTE, 1, phase=5 * MINUTE))
    assert (pipeline.counted, list(pipeline.closed_at)) == (pipeline.sent, [T0])


def test_the_last_window_of_an_old_log_closes_by_the_clock_though_some_sites_ended_earlier():
    pipeline = Pipeline(now=T0 + 1000 * HOUR)
    pipeline.send("ends earlier", range(T0, T0 + HOUR - 10 * MINUTE))
    pipeline.send("last", range(T0, T0 + HOUR))
    pipeline.run(3 * MINUTE)
    assert list(pipeline.closed_at) == [T0]


def test_windows_stop_waiting_once_the_batches_end():
    pipeline = Pipeline()
    pipeline.run(HOUR, live("live"), batched("cdn", 10 * MINUTE), step=10)
    pipeline.run(3 * HOUR + 5 * MINUTE, live("live"), step=10)
    assert pipeline.waits()[-1] <= 135 < pipeline.waits()[1]


def test_a_hiccup_a_site_that_stops_and_long_requests_make_nobody_wait():
    pipeline = Pipeline()

    def long_requests(*when):
        for server in (
            live("small", every=100),
            *(live(one, skew=-1500, every=200) for one in ("live", "small")),
        ):
            server(*when)

    pipeline.run(20 * MINUTE, live("live"), live("hiccup"), live("stops"))
    pipeline.run(10 * MINUTE, live("live"), live("stops"), long_requests)
    pipeline.send("hiccup", range(pipeline.now - 10 * MINUTE, pipeline.now))
    pipeline.run(25 * MINUTE, live("live"), live("hiccup"), live("stops"), long_requests)
    pipeline.run(10 * MINUTE, live("live"), live("hiccup"), long_requests)
    assert (pipeline.closed_at[T0] <= T0 + HOUR + 135, pipeline.flagged) == (True, set())


def test_a_lateness_that_is_set_is_all_that_windows_wait():
    pipeline = Pipeline(lateness="1m")
    pipeline.run(2 * HOUR + 5 * MINUTE, live("live"), batched("cdn", 15 * MINUTE, phase=10 * MINUTE), step=10)
    assert pipeline.closed_at[T0 + HOUR] <= T0 + 2 * HOUR + 75
    assert pipeline.counted["cdn"] < pipeline.sent["cdn"]


def test_after_an_outage_of_kafka_a_slower_shipper_has_time_to_come_back():
    pipeline = Pipeline()
    pipeline.run(55 * MINUTE, live("quick"), live("slower"))
    since, pipeline.now = pipeline.now, pipeline.now + 10 * MINUTE
    pipeline.failed_at = pipeline.now
    pipeline.send("quick", range(since, pipeline.now))
    pipeline.run(65, live("quick"))
    pipeline.send("slower", range(since, pipeline.now))
    pipeline.run(20, live("quick"), live("slower"))
    assert (pipeline.counted, list(pipeline.closed_at)) == (pipeline.sent, [T0])


def test_a_topic_that_is_never_quite_read_to_its_end_still_has_its_windows_closed():
    pipeline = Pipeline(window="1m")
    pipeline.send("a", [T0] * 50)
    for _ in range(400):
        pipeline.send("a", [pipeline.now] * 10)
        pipeline.tick(most=10)
    assert len(pipeline.closed_at) == 5


@given(st.lists(st.integers(1000, 2000), max_size=9), st.integers(0, 9))
def test_one_stray_time_never_closes_a_window(times, place):
    times.insert(place, 9 * HOUR)
    pipeline = Pipeline(now=T0 + 1000 * HOUR)
    pipeline.send("a", (T0 + time for time in times))
    pipeline.run(20)
    assert not pipeline.closed_at


def test_when_all_are_idle_time_moves_on_from_the_furthest_and_not_from_a_backfill():
    pipeline = Pipeline(2, now=T0 + 1000 * HOUR, window="1m")
    pipeline.send("a", [T0 + HOUR] * 5)
    pipeline.tick()
    pipeline.run(MINUTE)
    pipeline.send("a", [T0] * 5, partition=1)
    pipeline.run(55)
    assert T0 + HOUR not in pipeline.closed_at
    pipeline.run(10)
    assert T0 + HOUR in pipeline.closed_at
