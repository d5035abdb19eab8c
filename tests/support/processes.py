"""The `helios` command, as real processes."""

import json
import os
import re
import signal
import subprocess
import sys
import urllib.error
import urllib.request
import uuid
from tempfile import NamedTemporaryFile

from prometheus_client.parser import text_string_to_metric_families

from tests.support.broker import wait_for
from tests.support.forks import Fork, can_fork

HELIOS = [sys.executable, "-m", "helios_stream"]
UNFORKED = [sys.executable, "-u", "-m", "helios_stream"]  # From Python's start to its very end.
# A dead worker leaves its groups after 3 s rather than 10.
QUICK_FAILOVER = ["--kafka", "session.timeout.ms=3000", "--kafka", "heartbeat.interval.ms=300"]


def environment(**extra):
    return {name: value for name, value in os.environ.items() if not name.startswith("HELIOS_")} | extra


def helios(*arguments, expect=0, env=None, stdin="", cwd=None):
    """Run a command to its end, and check its exit code and that it showed no traceback."""
    command, variables = [*HELIOS, *map(str, arguments)], environment(**(env or {}))
    if can_fork(command, env or {}) and not stdin:
        done = _run_fork(command, variables, cwd)
    else:
        done = subprocess.run(
            command, capture_output=True, text=True, input=stdin, env=variables, timeout=200, cwd=cwd
        )
    assert "Traceback" not in done.stderr, done.stderr
    assert "Could not judge" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stderr
    return done


def _run_fork(command, variables, cwd):
    with NamedTemporaryFile("r") as out, NamedTemporaryFile("r") as err:
        process = Fork(command, variables, out.name, err.name, cwd)
        try:
            return subprocess.CompletedProcess(command, process.wait(200), out.read(), err.read())
        finally:
            process.kill()


def fetch(url, headers=None):
    """The status and the text."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers or {}), timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class WorkerProcess:
    def __init__(self, command, log, env=None):
        self._log = log
        with log.open("wb") as output:
            variables = environment(**(env or {}))
            if can_fork(command, env or {}):
                self.process = Fork(command, variables, log, log)
            else:
                self.process = subprocess.Popen(command, stdout=output, stderr=output, env=variables)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def is_alive(self):
        return self.process.poll() is None

    @property
    def url(self):
        return self.await_log(r"Serving on (http://[^/]+)/")[1]

    def await_log(self, pattern, **limit):
        def found():
            is_alive, match = self.is_alive, re.search(pattern, self.log)
            assert match or is_alive, self.log
            return match

        return wait_for(found, f"{pattern!r} in {self._log}", **limit)

    def await_ready(self):
        wait_for(lambda: fetch(f"{self.url}/readyz")[0] == 200, f"readiness; see {self._log}")
        return self

    def metrics(self):
        """Each sample's value by its name, added up over its labels."""
        values = {}
        for family in text_string_to_metric_families(fetch(f"{self.url}/metrics")[1]):
            for sample in family.samples:
                values[sample.name] = values.get(sample.name, 0) + sample.value
        return values

    def await_metric(self, name, value):
        wait_for(lambda: self.metrics().get(name) == value, f"{name} to be {value}; see {self._log}")

    def signal(self, number):
        self.process.send_signal(number)

    def wait(self, expect=0):
        assert self.process.wait(200) == expect, self.log
        assert "Traceback" not in self.log, self.log

    def stop(self):
        self.signal(signal.SIGTERM)
        self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Pipeline:
    """A log topic and an app id of their own, and the workers that were started on them."""

    def __init__(self, cluster, folder, partitions=3, flags=()):
        self.cluster, self.folder, self.flags = cluster, folder, list(flags)
        self.topic = cluster.new_topic(partitions)
        self.app_id = f"app-{uuid.uuid4().hex[:10]}"
        self.workers = []

    @property
    def where(self):
        """The flags with which any command finds this pipeline."""
        return ["--brokers", self.cluster.address, "--app-id", self.app_id]

    def start(self, *flags, name="a", launcher=HELIOS, env=None, failover=QUICK_FAILOVER):
        """`name` is that of the worker's state directory."""
        own = ["--topic", self.topic, "--state-dir", self.folder / name, "--http", "127.0.0.1:0"]
        own += ["--no-incidents", "--watch-partitions", 1]  # To save time. A later flag overrules them.
        command = [*launcher, "run", *self.where, *own, *failover, *self.flags, *flags]
        log = self.folder / f"{self.app_id}-{len(self.workers)}-{name}.log"
        self.workers.append(WorkerProcess(list(map(str, command)), log, env))
        return self.workers[-1]

    def drain(self, *flags, **options):
        worker = self.start("--drain", *flags, **options)
        worker.wait()
        return worker

    def produce(self, values, partition=None):
        self.cluster.produce(self.topic, values, partition)

    def read(self, suffix="recommendations"):
        return self.cluster.objects(f"{self.app_id}-{suffix}")

    def incidents(self):
        """Each id's last message, but for those that are withdrawn."""
        last = {one.key().decode(): one.value() for one in self.cluster.messages(f"{self.app_id}-incidents")}
        return {name: json.loads(value) for name, value in last.items() if value}

    def await_windows(self, count):
        """Wait until this many windows are published, and return their summaries."""
        heads = lambda: [part for part in self.read("windows") if part["part"] == 0]  # noqa: E731
        wait_for(lambda: len(heads()) >= count, f"{count} windows; see {self.folder}")
        return heads()

    def close(self):
        for worker in self.workers:
            worker.kill()
