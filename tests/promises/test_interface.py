"""Programs rely on these names. A release may add to the lists, and never take from them."""

import ast
import inspect
import subprocess
import sys
import zipfile
from pathlib import Path

import click

import helios_stream
from helios_stream.cli.main import COMMANDS, helios
from helios_stream.stream.monitoring.metrics import Metrics
from tests.logs.samples import VHOST

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "helios_stream"


def interface():
    def flags(name, command):
        yield from (f"command {name} {flag}" for one in command.params for flag in one.opts if flag[0] == "-")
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


def test_every_released_name_is_still_there():
    released = (Path(__file__).parent / "version_1/interface.txt").read_text().splitlines()
    assert len(released) > 100
    assert set(released) - set(interface()) == set()


def test_imports_run_one_way():
    """A folder may import only those before it."""
    order = ["analysis", "logs", "rules", "simulator", "stream", "review", "cli"]
    for place, folder in enumerate(order):
        for file in (PACKAGE / folder).rglob("*.py"):
            imports = [
                node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)
            ]
            used = {node.module.split(".")[1] for node in imports if node.module.startswith("helios_stream.")}
            assert not used & set(order[place + 1 :]), file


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
