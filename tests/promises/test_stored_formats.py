"""What release 1.0.0 stored must open in every later release. Never change the files in version_1.

They come from a worker that read a CSV log of shop.example. It published 11 windows, the last with an
alert on 400 PUTs, and stopped with the twelfth open: 20 GETs parked, and in the counts topic 30 GETs,
400 PUTs and 3 HEADs. Each request has 1.5 bytes. HEAD is benign.
"""

import json
import zipfile
from pathlib import Path

import pytest

from helios_stream.analysis.alerts.entity_history import EntityHistory
from helios_stream.live.state.progress import Progress
from tests.promises.restoring import restore
from tests.support.processes import fetch, helios
from tests.support.traffic import HOUR, T0

STORED = Path(__file__).parent / "version_1"


def read_topic(folder):
    return {
        int(file.name[:4]): {"value": file.read_bytes(), "key": bytes.fromhex(file.name[5:]) or None}
        for file in folder.iterdir()
    }


@pytest.mark.parametrize("directory", ["state-directory", "empty"])
def test_a_worker_goes_on_from_the_topics_with_or_without_the_directory(new_pipeline, directory):
    pipeline = new_pipeline(1, ["--config", STORED / "helios.toml"])
    restore(pipeline, STORED, read_topic)
    pipeline.produce([f"{T0 + 11 * HOUR},shop.example,GET,NO,0.25", f"{T0},shop.example,GET,NO,1"])
    assert ("Rebuilding" in pipeline.drain("--incidents", name=directory).log) == (directory == "empty")

    *earlier, last = pipeline.read()
    assert (len(earlier), last["requests"], last["incomplete"], last["held_back"]) == (11, 454, False, 1)
    values = {
        one["combination"]["method"]: one["value"] for one in last["baseline"] + last["recommendations"]
    }
    assert values == {"GET": 75.25, "PUT": 600}
    assert [(alert["id"], alert["status"]) for alert in last["alerts"]] == [
        (earlier[-1]["alerts"][0]["id"], "ongoing")
    ]
    accounting = pipeline.read("windows")[-1]["accounting"]
    assert accounting == {"read": 1406, "counted": 1404, "late": 1, "rejected": 1, "filtered": 0}


def test_the_console_shows_stored_records_and_verdicts(new_pipeline):
    pipeline = new_pipeline(1, ["--config", STORED / "helios.toml"])
    restore(pipeline, STORED, read_topic)
    url = pipeline.start().url
    status, page = fetch(f"{url}/entity?entity=shop.example&window=2026-03-04T10:00:00Z")
    assert (status, "PUT" in page) == (200, True)
    assert json.loads(fetch(f"{url}/api/v1/verdicts")[1])["verdicts"][0]["reason"] == "A monitor"


def test_the_files_of_settings_and_verdicts(tmp_path):
    (tmp_path / "log").write_text(
        f"time,site,method,bytes\n{T0},shop.example,GET,9\n{T0},shop.example,HEAD,1\n"
    )
    stored = ["--config", STORED / "helios.toml", "--verdicts", STORED / "verdicts.json"]
    record = json.loads(helios("scan", tmp_path / "log", "--json", *stored).stdout)
    assert (record["entity"], record["baseline"][0]["value"], record["held_back"]) == ("shop.example", 9, 1)


def latest_state(key):
    with zipfile.ZipFile(STORED / "stored.zip") as stored:
        names = [name for name in stored.namelist() if name.startswith("topics/state/")]
        return stored.read(max(name for name in names if name.endswith(key.encode().hex())))


def test_a_checkpoint_is_written_as_it_was_read():
    """In a rolling restart, a worker of the old release may take over from one of the new."""
    stored = latest_state("checkpoint")
    assert json.loads(Progress.decode(stored, "It").encode()) == json.loads(stored)


def test_a_history_is_written_in_the_shape_that_it_was_read_in():
    stored = latest_state("history/shop.example")
    history = EntityHistory.from_bytes(stored)
    written = history.to_bytes()
    header_bytes = 126
    assert (len(written), written[:header_bytes]) == (len(stored), stored[:header_bytes])
    assert history.rises.shape[0] == 10
    assert history.rises.tolist() == EntityHistory.from_bytes(written).rises.tolist()
