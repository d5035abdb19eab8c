from helios_stream.live.monitoring.health import STUCK_AFTER_S, Health


def test_a_stuck_worker_is_told_from_a_quiet_one_and_from_one_without_a_broker():
    now = [0]
    health = Health(lambda: now[0])
    with health.step("rank"):
        now[0] += STUCK_AFTER_S
        health.heartbeat("rank")
        now[0] += STUCK_AFTER_S
        assert health.unready() == []
        now[0] += 1
        assert health.stuck() == health.unready() == ["rank: stuck for 181 s"]
    now[0] += 10 * STUCK_AFTER_S
    health.report("monitor", "timed out")
    assert (health.stuck(), health.unready()) == ([], ["monitor: timed out"])
