import gzip
import json
import os
import pty
import shlex
import signal
import subprocess
import sys

import pytest

from helios_stream.analysis.incidents.kind_table import KINDS
from tests.logs.samples import COMBINED, NATIVE, VHOST
from tests.support.processes import HELIOS, environment, helios
from tests.support.traffic import events, simulated

HOSTILE = "\x1b]0;owned\x07[bold red]\x9b2J\u202e\nx"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "access.log"
    path.write_bytes(b"\n".join(simulated()))
    return path


def test_help_loads_nothing_heavy():
    script = "import sys; from helios_stream.cli.main import main\ntry: main()\nfinally: print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True).stdout
    assert "simulate" in output
    assert not {"polars", "numpy", "faust", "pydantic"} & set(output.split())


def test_scan_prints_incidents_then_alerts_and_gives_the_same_from_stdin_in_any_zone(log):
    tables = helios("scan", log, "--recommendations").stdout
    assert tables.startswith("2026-03-04T00:00:00Z to 2026-03-04T01:00:00Z")
    assert tables.splitlines()[1].split()[:3] == ["host", "browser", "country"]
    done = helios("scan", log)
    assert done.stdout.startswith("No attack is known to have worked. 3 attacks reach something real.")
    assert 0 < done.stdout.index("\nALERT ") < done.stdout.index("\nRecommendations, for the latest window")
    shuffled = "\n".join(sorted(log.read_text().splitlines(), key=hash))
    assert helios("scan", "-", stdin=shuffled, env={"TZ": "Asia/Tokyo", "LC_ALL": "C"}).stdout == done.stdout


def test_scan_ends_with_the_accounting_the_first_rejects_and_warnings(tmp_path):
    (tmp_path / "log").write_text("\n".join([COMBINED, "", "junk", COMBINED.replace("/login", "/up")]))
    done = helios(
        "scan", "log", "--json", "--exclude", "path=/up", "--categories", "method,brwser", cwd=tmp_path
    )
    assert json.loads(done.stdout)["requests"] == 1
    assert "Rejected log:3: in no known format: junk" in done.stderr
    assert "Lines: 3 read, 1 counted, 1 filtered, 1 rejected." in done.stderr
    assert "brwser is unknown for 100% of requests" in done.stderr
    assert "Did you mean browser?" in done.stderr
    assert "There is a single host" in done.stderr
    assert "learns for its first 8 windows" in done.stderr


def test_scan_can_print_alerts_alone_and_says_when_a_filter_matches_nothing(log):
    done = helios("scan", log, "--alerts", "--exclude", "pth=/*")
    assert done.stdout.startswith("ALERT ")
    assert "--exclude matched no request. Did you mean path?" in done.stderr
    assert "learns" not in done.stderr


def test_an_alert_that_was_called_benign_can_still_be_named(log, tmp_path):
    alert = helios("scan", log, "--alerts").stdout.split()[1]
    for kind in ("benign", "threat"):
        helios("verdict", "add", kind, log, "--alert", alert, "--reason", "Looked again", cwd=tmp_path)
    assert "known threat" in helios("scan", log, "--alerts", cwd=tmp_path).stdout


def test_inspect_reads_a_topic_as_the_worker_did(new_pipeline):
    pipeline = new_pipeline()
    pipeline.produce([COMBINED] * 3)
    pipeline.drain("--site", "a.example", "--trusted-proxies", "none")
    finding = ["--for", "a.example", "--pattern", "method=POST", "--at", "2026-03-04T10:00"]
    assert json.loads(helios("inspect", *pipeline.where, *finding, "--json").stdout)["requests"] == 3


@pytest.mark.parametrize("command", ["scan", "check"])
def test_when_nothing_parses_the_first_line_is_shown_with_the_way_forward(command):
    error = helios(command, "-", stdin="first line\nsecond line\n", expect=1).stderr
    assert "stdin:1: in no known format: first line" in error
    assert "--format" in error


def test_a_cut_off_archive_gives_what_it_has_and_exits_with_1(log, tmp_path):
    (tmp_path / "cut.gz").write_bytes(gzip.compress(log.read_bytes())[:100_000])
    done = helios("scan", tmp_path / "cut.gz", "--json", expect=1)
    assert "cut.gz is cut off" in done.stderr
    assert done.stdout.count("\n") > 5


@pytest.mark.parametrize("arguments", [["scan", "--baseline-top=1"], ["scan", "--json"], ["check"]])
def test_log_text_stays_text_in_a_terminal(arguments):
    lines = [*events(0, host=HOSTILE, method="GET"), NATIVE | {"host": HOSTILE, "method": HOSTILE}]
    lines += events(10, host=HOSTILE, method="GET")
    done = helios(*arguments, "-", stdin="\n".join([*map(json.dumps, lines), HOSTILE]))
    assert "owned" in done.stdout
    assert all(line.isprintable() for line in (done.stdout + done.stderr).split("\n"))


def test_a_progress_bar_shows_on_a_terminal(log):
    ours, theirs = pty.openpty()
    subprocess.run(
        [*HELIOS, "scan", log], stdout=subprocess.DEVNULL, stderr=theirs, env=environment(TERM="xterm")
    )
    assert b"Reading" in os.read(ours, 65536)


def test_check_shows_the_format_some_requests_and_how_fields_are_filled(new_pipeline):
    lines = [VHOST, COMBINED, COMBINED, json.dumps(NATIVE)]
    pipeline = new_pipeline()
    pipeline.produce(lines)
    for done in (
        helios("check", "-", stdin="\n".join(lines)),
        helios("check", *pipeline.where, "--topic", pipeline.topic),
    ):
        rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
        assert "Format: combined (3 lines), json (1 lines)" in rows
        assert "host entity 50% 1 shop.example" in rows
        assert any(
            row.startswith("2026-03-04T10:15:00Z shop.example 203.0.113.9 POST /login") for row in rows
        )
        assert "country is unknown for nearly every request" in done.stderr
    assert not pipeline.cluster.partitions(f"{pipeline.app_id}-state")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["scan", "absent.log"], "There is no file or folder absent.log"),
        (["scan", "-", "--windw", "5m"], "Did you mean --window"),
        (["scan", "-", "--window", "soon"], "write a duration"),
        (["scan", "-", "--config", "absent.toml"], "Cannot read the settings"),
        (["scan", "-", "--verdicts", "absent.json"], "There is no file absent.json"),
        (["sacn"], "Did you mean scan?"),
        (["run"], "--brokers HOST:PORT"),
        (
            ["run", "--brokers", "127.0.0.1:1", "--kafka", "no.such=1"],
            'No such configuration property: "no.such"',
        ),
        (["run", "--brokers", "127.0.0.1:1", "--kafka", "isolation.level=x"], "cannot be set"),
    ],
)
def test_wrong_usage_exits_with_2(arguments, message):
    assert message in helios(*arguments, expect=2).stderr


@pytest.mark.parametrize("command", ["scan", "simulate"])
def test_a_closed_pipe_and_a_full_disk_show_no_traceback(log, command):
    arguments = [*HELIOS, command, *([log, "--json"] if command == "scan" else ["--events", "50000"])]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment()
    ) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        done = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, env=environment())
    assert (done.returncode, done.stderr) == (
        1,
        b"helios: Input or output failed: No space left on device.\n",
    )


def test_ctrl_c_shows_no_traceback(log):
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    default = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen([*HELIOS, "scan", "-"], **pipes, env=environment(), preexec_fn=default) as process:
        process.stdin.write(log.read_bytes())
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read().strip()) == (130, b"")


@pytest.mark.parametrize("library", ["click", "polars", "pydantic"])
def test_ctrl_c_while_a_library_loads_shows_no_traceback(library, log):
    script = f"""
import signal, sys
from helios_stream.cli.start import start
class Interrupter:
    def find_spec(self, name, *_):
        if name == {library!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError("as a compiled module would") from error
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
start()
"""
    done = subprocess.run([sys.executable, "-c", script, "scan", log], capture_output=True, env=environment())
    assert (done.returncode, done.stderr) == (130, b"")


@pytest.mark.parametrize(
    ("text", "flags", "code"),
    [
        ("", [], 1),
        ("time,host\n", [], 1),
        ("time,colour\n1772619300,red\n", [], 1),
        ("time,colour\n1772619300,red\n", ["--categories", "colour"], 0),
        ("time,host\n1772619300,a\n", ["--incidents"], 1),
        (VHOST, ["--exclude", "path=/login"], 0),
    ],
)
def test_scan_fails_when_it_read_nothing_of_use(tmp_path, text, flags, code):
    (tmp_path / "log").write_text(text)
    assert "Warning: " in helios("scan", tmp_path / "log", *flags, expect=code).stderr


def test_check_prints_an_inferred_layout_that_can_be_pinned_and_tells_of_edges(tmp_path):
    line = COMBINED.replace(" 512 ", " 512 shop.example ").replace("203.0.113.9", "162.158.1.1")
    (tmp_path / "log").write_text(f'{line} "-"\n{line} "203.0.113.9"\n')
    done = helios("check", tmp_path / "log")
    flags = shlex.split(next(text for text in done.stdout.splitlines() if "--format" in text))
    assert flags[1] == (
        '$remote_addr $part_2 $part_3 [$time_local] "$request" $status $body_bytes_sent $host '
        '"$http_referer" "$http_user_agent" "$http_x_forwarded_for"'
    )
    pinned = helios("check", tmp_path / "log", *flags).stdout
    assert pinned.partition("Times:")[2] == done.stdout.partition("Times:")[2] != ""
    for told in (done, helios("scan", tmp_path / "log", "--json")):
        assert "Most clients on shop.example are a CDN's edges" in told.stderr


def test_simulate_is_seeded_and_writes_its_labels(tmp_path):
    small = ["simulate", "--sites", 5, "--hours", 12, "--events", 9000]
    first = helios(*small, "--labels", tmp_path / "labels").stdout
    assert first == helios(*small).stdout != helios(*small, "--seed", 1).stdout
    planted = [json.loads(line) for line in (tmp_path / "labels").read_text().splitlines()]
    assert planted
    assert all(attack["entity"] in first and attack["pattern"] for attack in planted)


def test_simulate_writes_stories_for_incidents(tmp_path):
    events = helios("simulate", "--incidents", "--labels", tmp_path / "labels").stdout
    stories = [json.loads(line) for line in (tmp_path / "labels").read_text().splitlines()]
    assert {kind for story in stories for kind in story["incidents"]} == set(KINDS)
    assert all(story["entity"] in events and story["clients"] for story in stories)
    assert "Planted attacks: 0." in helios("simulate", "--incidents", "--no-attacks").stderr
    assert "Leave out --sites" in helios("simulate", "--incidents", "--sites", 3, expect=2).stderr


def test_send_gives_each_partition_the_header(new_pipeline, cluster):
    pipeline = new_pipeline()
    rows = "time,host\n" + "1772619300,a\n" * 1000
    helios("send", "-", "--brokers", cluster.address, "--topic", pipeline.topic, stdin=rows)
    assert {message.partition() for message in cluster.messages(pipeline.topic)} == {0, 1, 2}
    pipeline.drain()
    assert "1,000 requests" in helios("tail", *pipeline.where, "--no-follow").stdout
