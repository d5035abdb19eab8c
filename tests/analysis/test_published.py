"""The types of what is published agree with the real values, and with the JSON Schemas."""

import json
from pathlib import Path

import msgspec
import pytest

import helios_stream
from helios_stream import scan
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.published import Record, Summary
from tests.support.incidents import probes, request
from tests.support.traffic import simulated, written

SCHEMAS = Path(helios_stream.__file__).parent / "schemas"


def assert_typed(values, kind):
    """Decoding fails for a missing field or a wrong type, and drops any field that the type lacks."""
    text = json.dumps(values)
    assert msgspec.json.decode(text, type=list[kind]) == json.loads(text) != []


def test_records(tmp_path):
    records = scan(written(simulated(), tmp_path)).records
    assert any(record["alerts"] for record in records)
    assert_typed(records, Record)


def test_incidents():
    assert_typed(scan([*probes(), request(60, "/.env", 200, 700)]).incidents, PublishedIncident)


def test_a_workers_summaries(new_pipeline):
    pipeline = new_pipeline(1)
    pipeline.produce(simulated(hours=2, events=2000))
    pipeline.drain()
    summaries = pipeline.read("windows")
    assert any(summary["similar"] for summary in summaries)
    assert_typed(summaries, Summary)


@pytest.mark.parametrize(("kind", "name"), [(Record, "record"), (PublishedIncident, "incident")])
def test_a_type_has_the_fields_of_its_schema(kind, name):
    assert list(kind.__annotations__) == list(
        json.loads((SCHEMAS / f"{name}.json").read_text())["properties"]
    )
