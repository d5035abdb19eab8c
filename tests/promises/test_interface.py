"""Programs rely on these names. A release may add to the lists, and never take from them."""

import inspect
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import click
import pytest

import helios_stream
from helios_stream.cli.main import COMMANDS, helios
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.live.notify.incident_bodies import alertmanager_body, webhook_body
from helios_stream.live.notify.incident_notice import IncidentNotice
from helios_stream.live.state.incident_message import Context, IncidentMessage
from helios_stream.logs.formats.parser import FORMAT_NAMES
from helios_stream.review.console.routes import ROUTES
from helios_stream.stream.kafka.clients import Topics
from tests.logs.samples import VHOST
from tests.support.incidents import incidents_of, probes

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "helios_stream"


def interface():
    def flags(name, command):
        yield from (
            f"command {name} {flag}"
            for one in command.params
            for flag in one.opts + one.secondary_opts
            if flag[0] == "-"
        )
        for one in (one for one in command.params if isinstance(one.type, click.Choice)):
            yield from (f"choice {name} {one.opts[0]} {choice}" for choice in one.type.choices)
        for inner, subcommand in getattr(command, "commands", {}).items():
            yield from flags(f"{name} {inner}", subcommand)

    for name in COMMANDS:
        yield from flags(name, helios.get_command(click.Context(helios), name))
    for name in helios_stream.__all__:
        yield f"python {name}"
        if name in ("run", "scan", "ScanResult"):
            yield from (
                f"python {name} {one}" for one in inspect.signature(getattr(helios_stream, name)).parameters
            )
    yield from (f"setting {name}" for name in helios_stream.Settings.model_fields)
    yield from (
        f"metric {one.name} {one.type}" for one in Metrics().registry.collect() if "helios" in one.name
    )


def wire_names():
    """What programs see over HTTP and on the topics."""
    yield from (f"route {method} {path}" for method, path, _ in ROUTES if path.startswith("/api/"))
    yield from (f"topic {name}" for name in vars(Topics.of("APP_ID")).values())
    yield from (f"format {name}" for name in FORMAT_NAMES)
    for family in Metrics().registry.collect():
        names = {name for sample in family.samples for name in sample.labels if "helios" in family.name}
        yield from (f"label {family.name} {name}" for name in sorted(names))
    for schema in sorted((PACKAGE / "schemas").glob("*.json")):
        yield from schema_fields(f"field {schema.stem}", json.loads(schema.read_text()))
    (incident,) = incidents_of(probes())
    message = IncidentMessage(incident["id"], incident, Context(entity="a.example", kind="probing"))
    told = ("https://helios.example", IncidentNotice("raised", message, None, "low"), "helios", 0)
    yield from (f"field webhook {name}" for name in webhook_body(*told))
    (alert,) = alertmanager_body(*told)
    yield from (
        f"field alertmanager {part}.{name}" for part in ("labels", "annotations") for name in alert[part]
    )


def schema_fields(prefix, schema):
    for name, inner in (schema.get("properties", {}) | schema.get("$defs", {})).items():
        yield f"{prefix} {name}"
        yield from (f"{prefix} {name} = {value}" for value in inner.get("enum", ()))
        yield from schema_fields(f"{prefix} {name}", inner.get("items", inner))


@pytest.mark.parametrize("release", ["version_1", "release_1_1"])
def test_every_released_name_is_still_there(release):
    released = (Path(__file__).parent / release / "interface.txt").read_text().splitlines()
    assert len(released) > 100
    assert set(released) - {*interface(), *wire_names()} == set()


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path)

    def files(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.*") if path.suffix != ".pyc"}

    assert files(tmp_path / "helios_stream") == files(PACKAGE)
    script = "import helios_stream as h; print(h.__file__, h.scan('-').records[0]['entity'])"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, input=VHOST, capture_output=True, text=True
    )
    assert done.stdout == f"{tmp_path}/helios_stream/__init__.py shop.example\n", done.stderr
