"""Other releases of Helios, run from their source. Each function gives the command that starts one."""

import io
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.support.needs import need

ROOT = Path(__file__).parents[2]
_COMMIT_OF_1_1 = "cab048b"

# What a later release may add. For each file: the text at the end of a class, and that text with new fields.
_NEW_FIELDS = {
    "analysis/incidents/signals.py": (
        "\n\n\n_ROWS_AT_ONCE",
        '\n    in_the_key: str = "new"\n    added_up: Annotated[int, _SUM] = 1\n\n\n_ROWS_AT_ONCE',
    ),
    "analysis/incidents/incident.py": ("\n\n    def add(", "\n    new_count: int = 0\n\n    def add("),
    "live/watch/stored.py": ("\n\n\nclass Announced(", "\n    is_new: bool = False\n\n\nclass Announced("),
}


def release_1_1(folder):
    """Release 1.1.0, unchanged, from the repository's history."""
    command = ["git", "-C", ROOT, "archive", "--format=zip", _COMMIT_OF_1_1, "helios_stream"]
    archive = subprocess.run(command, capture_output=True).stdout if shutil.which("git") else b""
    need(archive, f"git, and a clone that has the commit {_COMMIT_OF_1_1}")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    # Faust's default transport does not load with today's aiokafka. This picks another, which never connects.
    return ["env", "BROKER_URL=confluent://127.0.0.1:1", *_command(folder)]


def next_release(folder):
    """This code with new fields in a signal, in a saved incident and in an entity's entry."""
    package = shutil.copytree(ROOT / "helios_stream", folder / "helios_stream")
    for name, (place, with_fields) in _NEW_FIELDS.items():
        source = (package / name).read_text()
        assert source.count(place) == 1, name
        (package / name).write_text(source.replace(place, with_fields))
    return _command(folder)


def _command(folder):
    """With -P, Python does not find this checkout's package in the working directory."""
    return ["env", f"PYTHONPATH={folder}", sys.executable, "-P", "-m", "helios_stream"]
