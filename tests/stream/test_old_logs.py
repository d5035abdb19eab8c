"""Starting a pipeline with what is known already: history from files, and verdicts from another app id."""

import gzip
import json
import random

from tests.support.processes import helios
from tests.support.traffic import events, in_parts, scanned, simulated


def test_history_from_files_in_any_order_gives_the_alerts_of_one_long_run(new_pipeline, tmp_path):
    lines, rng = simulated(hours=20, events=40_000), random.Random(1)
    hour_of = lambda line: int(json.loads(line)["timestamp"][11:13])  # noqa: E731
    old = [line for line in lines if hour_of(line) < 15]  # They overlap the topic by three hours.
    rng.shuffle(old)
    for number, part in enumerate(in_parts(old, 3)):
        (tmp_path / f"access.log.{number}.gz").write_bytes(gzip.compress(b"\n".join(part)))
    pipeline, files = new_pipeline(), sorted(tmp_path.glob("*.gz"))
    plain = pipeline.start(name="plain").await_ready()  # It is the rank agent, and knows of no files.
    plain.await_log("is the rank agent")
    plain.stop()
    pipeline.produce([line for line in lines if hour_of(line) >= 12])

    assert "from 12 windows" in pipeline.drain("--history", *files).log
    expected = [one for one in scanned(lines, tmp_path) if one["window_start"][11:13] >= "12"]
    assert any(one["alerts"] for one in expected)
    assert not expected[0]["learning"]
    assert pipeline.read() == expected

    for file in files:
        file.unlink()
    assert "has a history already" in pipeline.drain(env={"HELIOS_HISTORY": f"{tmp_path}/*.gz"}).log


def test_a_rank_agent_that_is_running_takes_up_the_history(new_pipeline, tmp_path):
    pipeline, old = new_pipeline(1), [event for hour in range(12) for event in events(hour, 100)]
    (tmp_path / "old.log").write_text("\n".join(map(json.dumps, old)))
    pipeline.start(name="plain").await_log("is the rank agent")
    pipeline.start("--history", tmp_path / "old.*").await_log("Learned the past of 1 entity from 12 windows")
    pipeline.produce(events(12, 100) + events(13))
    pipeline.await_windows(1)
    assert [one["learning"] for one in pipeline.read()] == [False]


def test_wrong_history_is_named(new_pipeline, tmp_path):
    pipeline = new_pipeline()
    pipeline.produce(events(9))
    (tmp_path / "notes.txt").write_text("Not a log.\n")
    (tmp_path / "hostless").write_text("\n".join(map(json.dumps, events(0, host=None, method="GET"))))
    for name, code, message in [
        ("absent*", 2, "matches --history"),
        ("notes.txt", 1, "No line is a request"),
        ("hostless", 2, "give --site"),
    ]:
        worker = pipeline.start("--history", tmp_path / name)
        worker.wait(expect=code)
        assert message in worker.log
    assert "put --history before them" in helios("run", "access.log", expect=2).stderr


def test_verdicts_are_carried_to_an_app_id_that_has_not_run(new_pipeline, tmp_path):
    def verdicts(*where):
        return [json.loads(line) for line in helios("verdict", "list", "--json", *where).stdout.splitlines()]

    def verdict(label, kind, created):
        return {"kind": kind, "pattern": label, "author": "ops", "reason": "Why", "created": created}

    old, new, file = new_pipeline(), new_pipeline(flags=["--categories", "method,country"]), tmp_path / "file"
    given = [verdict({"method": "HEAD"}, "benign", 2000), verdict({"browser": "curl"}, "threat", 1000)]
    file.write_text(json.dumps({"version": 1, "verdicts": given}))
    helios("verdict", "copy", "--from-file", file, *old.where)
    copied = helios("verdict", "copy", "--from-app-id", old.app_id, *new.where, *new.flags)
    assert ("Copied 2 of 2 verdicts" in copied.stderr, copied.stderr.count("matches nothing")) == (True, 1)
    assert verdicts(*new.where) == verdicts("--verdicts", file)

    given = [verdict({"method": "HEAD"}, "threat", 1999), verdict({"browser": "curl"}, "benign", 1001)]
    file.write_text(json.dumps({"version": 1, "verdicts": given}))
    assert "Copied 1 of 2" in helios("verdict", "copy", "--from-file", file, *new.where).stderr
    helios("verdict", "copy", "--from-app-id", new.app_id, *old.where, "--verdicts", tmp_path / "back")
    assert [one["kind"] for one in verdicts("--verdicts", tmp_path / "back")] == ["benign", "benign"]

    new.produce(events(0, method="GET", country="US") + events(0, 3, method="HEAD", country="US"))
    new.drain("--baseline", "method=GET,country=US")
    assert new.read()[0]["held_back"] == 1
    assert (
        "Check --from-app-id"
        in helios("verdict", "copy", "--from-app-id", "absent", *new.where, expect=1).stderr
    )
