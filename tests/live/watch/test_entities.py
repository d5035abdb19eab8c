"""The watch engine's judging, with time in the test's hands."""

import json
from collections import defaultdict
from random import Random

import polars as pl
import pytest

from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.kinds.probing import Probing
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.watch import live_watch
from helios_stream.simulator import StoryFleet, render
from tests.live.watch.partition import Partition
from tests.support.incidents import ATTACKER, VISITS, outcome, probes, request, table_of, visit
from tests.support.traffic import HOUR, T0

DAY = 24 * HOUR
SECRET = {"path": "/.git/config", "status": 200, "size": 312}
# Each kind, and some look-alikes.
SOME = (
    *("probe-slowly", "probe-from-many", "guess-right-form", "guess-from-many", "inject-sql", "flood-search"),
    *(
        "download-repository",
        "download-settings-caught",
        "use-shell",
        "scrape",
        "bad-deploy",
        "catch-all-site",
    ),
)


@pytest.fixture
def partition(tmp_path):
    """Its clock stands at second 60 of the requests' time."""
    made = Partition(tmp_path, T0 + 60)
    yield made
    made.table.close()


def scanned(table):
    found = {}
    for entity, own in signals.in_order(signals.add_up([table])):
        watch = Watch(entity)
        watch.see(own)
        found |= {one["id"]: one for one in outcome(watch)}
    return json.loads(json.dumps(found))


@pytest.fixture(scope="module")
def stories():
    return table_of(b"".join(render(batch, "combined") for batch in StoryFleet(3, SOME).batches()))


def play(partition, table, rng, most_delay_s, every_s, takeovers=0.0):
    """Each signal comes after a delay of its own."""
    delays = pl.Series([int(rng.random() ** 8 * most_delay_s) for _ in range(len(table))])
    batches = table.with_columns(due=(pl.col("last_s") + delays) // every_s + 1).partition_by(
        "due", as_dict=True
    )
    first, last = min(batches)[0], max(batches)[0]
    partition.now = first * every_s
    for due in range(first, last + 1):
        if (due,) in batches:
            partition.send(batches[due,].drop("due"))
        partition.wait(every_s, every_s)
        if rng.random() < takeovers:
            partition.take_over()


def test_every_story_ends_as_in_scan_through_disorder_and_takeovers(partition, stories, monkeypatch):
    monkeypatch.setattr(live_watch, "_TURN_SIGNALS", 100)
    play(partition, stories, Random(1), most_delay_s=115, every_s=150, takeovers=0.05)
    assert 0 < partition.needed < 10
    partition.drain()
    expected = scanned(stories)
    assert len(expected) >= 10
    # The clock has run on for a site that fell silent before the end, and scan's has not.
    for one in (*expected.values(), *(found := partition.incidents()).values()):
        del one["status"]
    assert found == expected
    assert partition.late == 0


@pytest.mark.parametrize("most_delay_s", [0, 100])
def test_without_a_drain_the_last_word_is_scans_within_a_minute(partition, stories, most_delay_s):
    names = ("flood-search.example", "guess-right-form.example", "download-repository.example")
    table = stories.filter(pl.col("entity").is_in(names), pl.col("step") < pl.col("step").min() + 1.4 * HOUR)
    play(partition, table, Random(2), most_delay_s, every_s=20, takeovers=0.01)
    partition.wait(60)
    assert len(partition.incidents()) >= 3
    assert partition.incidents() == scanned(table)


def test_signals_of_any_lateness_break_nothing_and_still_find_the_attackers(partition, stories):
    play(partition, stories, Random(4), most_delay_s=3 * HOUR, every_s=600)
    partition.drain()
    kinds = lambda found: {(one["entity"], one["kind"]) for one in found.values()}  # noqa: E731
    expected, found = kinds(scanned(stories)), kinds(partition.incidents())
    assert partition.late > 1000
    assert partition.entities.failures == 0
    assert len(found & expected) >= 0.9 * len(expected)
    assert not [one for one in found - expected if one[1] in ("flood", "crawl", "exposure")]


@pytest.mark.parametrize("behind_s", [0, 2 * HOUR, 400 * DAY])
def test_a_site_that_falls_silent_is_told_within_seconds_whatever_its_delay(partition, behind_s):
    partition.now += behind_s
    partition.send([*VISITS, request(60, **SECRET), request(60 + behind_s, "/", 200, host="live.example")])
    partition.wait(8)
    assert partition.kinds() == ["open high exposure"]


def test_a_site_in_a_zone_ahead_is_told_within_half_a_minute(partition):
    partition.now -= 9 * HOUR
    partition.send([*VISITS, request(60, **SECRET)])
    partition.wait(25)
    assert partition.kinds() == ["open high exposure"]


def test_a_stray_time_on_a_busy_site_ends_nothing_and_is_judged_in_its_time(partition):
    partition.send([*VISITS, *probes(45), request(7 * HOUR, **SECRET)])
    for second in range(60, 200, 5):
        partition.send(visit(second, "198.51.100.7"))
        partition.wait(5)
    assert partition.kinds() == ["open low probing"]
    partition.wait(7 * HOUR, 60)
    assert partition.kinds() == ["ended low probing", "open high exposure"]


def test_a_silent_sites_incident_ends_by_the_clock_once_though_workers_change(partition):
    partition.send(probes(40))
    for _ in range(5):
        partition.wait(HOUR, 60)
        partition.take_over()
    assert (partition.kinds(), partition.needed) == (["open low probing"], 0)
    for _ in range(2):
        partition.wait(HOUR, 60)
        partition.take_over()
    assert [message.incident["status"] for _, message in partition.published] == ["open", "ended"]


def test_a_shipper_that_is_away_for_hours_loses_nothing(partition):
    lines = [*VISITS, *probes(50, 4), *probes(54, 8, "other")]
    partition.send(lines[:-8])
    partition.wait(3 * HOUR, 30)
    partition.send(lines[-8:])
    partition.wait(40)
    assert partition.incidents() == scanned(table_of(lines)) != {}
    assert partition.late == 0


def test_requests_that_come_far_too_late_still_count(partition):
    for second in range(60, 1500, 60):
        partition.send(visit(second, "198.51.100.7"))
        partition.wait(60, 10)
    partition.send(probes(100))
    partition.wait(10)
    assert (partition.kinds(), partition.late) == (["open low probing"], 12)


def test_a_growing_incident_is_published_twice_a_minute_and_a_worse_one_at_once(partition):
    paths = {second: "/gone" if second < 305 else "/" for second in range(60, 360)}
    lines = [
        request(at, f"{path}?id={at} union select 1", 200 if path == "/" else 404)
        for at, path in paths.items()
    ]
    for _, table in table_of(lines).sort("step").group_by("step", maintain_order=True):
        partition.wait(5)
        partition.send(table)
    times = [(now - T0, message.incident["severity"]) for now, message in partition.published]
    assert 9 <= len(times) <= 12
    assert 315 < next(second for second, severity in times if severity == "medium") <= 322


def test_a_latecomer_that_changes_an_id_withdraws_the_old_one(partition):
    partition.send(probes(45))
    partition.wait(10)
    (early,) = partition.incidents()
    partition.send(probes(20, 1, "first"))
    partition.wait(2)
    assert partition.incidents() == scanned(table_of(probes(45) + probes(20, 1, "first")))
    assert [(one.id == early, bool(one.incident)) for _, one in partition.published][1:] == [
        (False, True),
        (True, False),
    ]


def test_while_counting_is_held_up_live_sites_go_on_and_a_backlog_waits(partition):
    partition.stalled_at = partition.now - 1
    old = [one | {"host": "old.example"} for hours in (9, 5) for one in probes(-hours * HOUR)]
    partition.send([*probes(45), *old])
    partition.wait(15)
    assert not partition.published
    partition.wait(10)
    assert [one["entity"] for one in partition.incidents().values()] == ["a.example"]
    partition.wait(DAY, 600)
    assert partition.kinds() == ["open low probing"]
    partition.stalled_at = None
    partition.wait(2)
    assert partition.kinds() == ["ended low probing"] * 2


@pytest.mark.parametrize("after_s", [10, HOUR])
def test_a_benign_verdict_withdraws_an_incident_and_its_undoing_brings_it_back(partition, after_s):
    partition.send([*VISITS, *probes(41), *probes(41, name="theirs", client="203.0.113.77", user_agent="x")])
    partition.wait(10)
    partition.send(visit(after_s, "198.51.100.7"))
    partition.wait(after_s, 10)
    before = partition.incidents()
    partition.verdicts = [
        Verdict(kind="benign", pattern={"client_ip": ATTACKER}, author="a", reason="r", created=0)
    ]
    partition.wait(40)
    assert [one["clients"][0]["address"] for one in partition.incidents().values()] == ["203.0.113.77"]
    partition.verdicts = []
    partition.wait(40)
    assert partition.incidents() == before
    assert len(before) == 2


def test_forged_hosts_push_out_each_other_and_no_site_or_high_incident(tmp_path):
    partition = Partition(tmp_path, T0 + 60, max_entities=20)
    partition.send([*VISITS, request(50, **SECRET)])
    partition.send([request(n % 50, f"/{n}", 200, host="busy.example") for n in range(1000)])
    partition.send([one for n in range(38) for one in probes(40, host=f"forged{n}.example")])
    partition.wait(20)
    assert len(partition.entities) == 20
    status = defaultdict(list)
    for one in partition.incidents().values():
        status[one["status"]].append(one["entity"])
    assert "a.example" in status["open"]
    assert (len(status["open"]), len(status["ended"])) == (20, 20)  # The busy site has a crawl.
    partition.wait(HOUR, 60)
    assert any(b"busy.example" in value for value in partition.stored().values())
    assert sum(name.startswith("entity/") for name in partition.stored()) == 20


def test_forged_hosts_with_high_incidents_push_out_no_site_and_come_back_after_no_takeover(tmp_path):
    partition = Partition(tmp_path, T0 + 60, max_entities=5)
    partition.send(
        [request(n % 50, "/", 200, client=f"10.0.{n // 200}.{n % 200}") for n in range(1000)] + probes(41)
    )
    partition.send([request(50, **SECRET, host=f"forged{n}.example") for n in range(500)])
    assert len(partition.entities) == 10
    partition.wait(20)
    for _ in range(2):
        partition.take_over()
        partition.wait(20)
    told = [(one.id, one.incident["status"], one.incident["requests"]) for _, one in partition.published]
    assert len(told) == len(set(told))
    assert partition.kinds()[-6:] == ["ended high exposure"] + ["open high exposure"] * 4 + [
        "open low probing"
    ]


def test_a_site_with_a_backlog_takes_turns_with_the_others(partition, monkeypatch):
    monkeypatch.setattr(live_watch, "_TURN_SIGNALS", 10)
    old = [
        request(60 - 5 * n, f"/{n}", 200, host="big.example", client=f"10.0.0.{n % 200}") for n in range(1500)
    ]
    partition.send(old)
    partition.wait(3, work_s=0.001)
    partition.send([request(63, **SECRET)])
    partition.wait(8, work_s=0.001)
    assert partition.kinds() == ["open high exposure"]
    assert partition.entities.done_at(partition.now) == T0 + 60  # The backlog is still in work.


def test_a_pipeline_that_only_drains_forgets_too(partition):
    partition.send(VISITS)
    partition.drain()
    partition.now += 40 * DAY
    partition.send([one | {"host": "b.example"} for one in visit(40 * DAY, "198.51.100.7")])
    partition.drain()
    assert len(partition.entities) == sum(name.startswith("body/") for name in partition.stored()) == 1


def test_an_old_log_ends_as_in_scan_however_long_the_silence(partition):
    partition.now += 9 * DAY
    partition.send(probes(41))
    partition.wait(2 * DAY, 600)
    assert partition.incidents() == scanned(table_of(probes(41))) != {}


def test_a_drain_opens_nothing_that_the_clock_has_ended(partition):
    partition.send(probes(41))
    partition.wait(6 * HOUR + 60, 60)
    partition.drain()
    partition.wait(600, 10)
    assert [message.incident["status"] for _, message in partition.published] == ["open", "ended"]


@pytest.mark.parametrize("strays", [1, 9])
def test_a_quiet_site_is_itself_again_after_times_from_the_future(partition, strays):
    partition.send([*VISITS, *probes(41)])
    partition.wait(10)
    partition.send([request(7 * HOUR + 10 * n, "/", 200, client="198.51.100.7") for n in range(strays)])
    partition.wait(60)
    assert partition.kinds() == ["open low probing" if strays == 1 else "ended low probing"]
    for second in range(130, 250, 20):
        partition.send(probes(second - 12, name=f"more{second}"))
        partition.wait(20)
    partition.wait(30)
    assert [(one["status"], one["requests"]) for one in partition.incidents().values()] == [("open", 84)]


def test_nothing_is_kept_of_a_site_that_is_silent_for_the_retention(partition):
    partition.send([*VISITS, *probes(41)])
    partition.wait(30 * DAY, 6 * HOUR)
    assert partition.stored()
    partition.wait(2 * DAY, 6 * HOUR)
    assert (partition.stored(), len(partition.entities)) == ({}, 0)


def test_a_fault_in_one_entity_stops_no_other_and_erases_no_incident(partition, monkeypatch, caplog):
    see = Probing.see
    monkeypatch.setattr(
        Probing, "see", lambda self, one, *more: 1 / (one.path != "/bug") and see(self, one, *more)
    )
    partition.send([request(50, **SECRET, host="other.example"), *probes(41)])
    partition.wait(10)
    partition.send([request(65, "/bug", host="other.example")])
    partition.wait(10)
    assert (partition.kinds(), partition.entities.failures) == (["open high exposure", "open low probing"], 1)
    assert "other.example" in caplog.text


def test_a_body_that_lost_a_part_is_learned_afresh(partition):
    partition.send(probes(41))
    partition.wait(HOUR, 60)
    for name in [name for name in partition.stored() if "body" in name]:
        del partition.changelog.stored[name]
    partition.take_over()
    for second in (HOUR, HOUR + 40):
        partition.send(probes(second + 40))
        partition.wait(40)
    assert ([one["requests"] for one in partition.incidents().values()], partition.entities.failures) == (
        [12],
        1,
    )


def test_any_text_survives_being_stored(partition):
    odd = '\x00\n"\\\u2028\U0001f600\x7f'
    lines = probes(41, name=odd, user_agent=odd, host=f"a{odd}.example")
    partition.send(lines[:6])
    partition.wait(HOUR, 60)
    partition.take_over()
    partition.send(lines[6:])
    partition.wait(40)
    assert partition.incidents() == scanned(table_of(lines)) != {}
