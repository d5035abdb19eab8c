from helios_stream.stream.count.lag import REJOIN_AFTER_S, UNREADY_AFTER_S, Lag


def follow(*looks):
    """Each look is the seconds since the last, the committed offsets and the ends."""
    now = [0]
    lag = Lag(lambda: now[0])
    for seconds, offsets, ends in looks:
        now[0] += seconds
        lag.note(offsets, ends)
    return lag


def test_a_quiet_topic_and_a_backlog_that_moves_are_no_problem():
    quiet = follow((0, {0: 5}, {0: 5}), (999, {0: 5}, {0: 6}))
    moving = follow((0, {0: 5}, {0: 900}), *((UNREADY_AFTER_S, {0: at}, {0: 900}) for at in range(6, 20)))
    assert [(lag.problem(), lag.should_rejoin()) for lag in (quiet, moving)] == [(None, False)] * 2


def test_a_backlog_that_stands_still_ends_readiness_and_then_the_client():
    stands = ({0: 5}, {0: 1005})
    lag = follow((0, *stands), (10, None, {}), (UNREADY_AFTER_S, *stands))
    assert lag.problem() == "1,000 messages wait, and none has been committed for 35 s"
    assert not lag.should_rejoin()
    lag = follow((0, *stands), (REJOIN_AFTER_S + 1, *stands))
    assert [lag.should_rejoin(), lag.should_rejoin()] == [True, False]


def test_a_worker_that_cannot_join_tries_a_new_client():
    assert follow((0, {0: 5}, {0: 5}), (REJOIN_AFTER_S + 1, None, {0: 5})).should_rejoin()


def test_a_partition_that_moves_does_not_hide_one_that_stands_still():
    lag = follow(*((10, {0: at, 1: 5}, {0: 900, 1: 9}) for at in range(REJOIN_AFTER_S // 10 + 2)))
    assert (lag.problem(), lag.should_rejoin()) == ("partition 1 has stood still for 130 s", True)
