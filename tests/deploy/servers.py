"""Real servers from Debian's packages, on loopback."""

import json
import shutil
import subprocess
from contextlib import contextmanager

from tests.support.broker import wait_for
from tests.support.needs import need
from tests.support.processes import fetch


def program(*names):
    """The path of a program that goes by any of these names. The first is its Debian package or in it."""
    path = next(filter(None, map(shutil.which, names)), None)
    need(path, names[0])
    return path


def answers(url):
    try:
        return fetch(url)[0] == 200
    except OSError:
        return False


def fetch_json(url):
    status, text = fetch(url)
    assert status == 200, text
    return json.loads(text)


@contextmanager
def serving(command, url, log):
    """Run a server of the Prometheus family."""
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)

    def is_ready():
        assert process.poll() is None, log.read_text()
        return answers(f"{url}/-/ready")

    try:
        wait_for(is_ready, f"{command[0]} to start")
        yield url
    finally:
        process.kill()
        process.wait()


def alertmanager_at(port, tmp_path):
    config, address = tmp_path / "alertmanager.yml", f"127.0.0.1:{port}"
    config.write_text(json.dumps({"route": {"receiver": "none"}, "receivers": [{"name": "none"}]}))
    command = [
        program("prometheus-alertmanager", "alertmanager"),
        *(f"--config.file={config}", f"--storage.path={tmp_path}/alertmanager-{port}"),
        *(f"--web.listen-address={address}", "--cluster.listen-address="),
    ]
    return serving(command, f"http://{address}", tmp_path / f"alertmanager-{port}.log")
