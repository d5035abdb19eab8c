"""Starts `helios` as a fork of a process that has done its imports, which are half of a short run's work."""

import multiprocessing
import os
import runpy
import subprocess
import sys

from helios_stream.cli.main import COMMANDS

_CONTEXT = multiprocessing.get_context("forkserver")
_MODULES = (
    "stream.running",
    "cli.scan_review",
    "scanning.file_incidents",
    "review.report.report",
    "review.console.dispatch",
    *(f"cli.commands.{name}" for name in COMMANDS),
)
_CONTEXT.set_forkserver_preload([__name__, "jinja2", *(f"helios_stream.{name}" for name in _MODULES)])
_READ_LATE = (
    "HELIOS_",
    "no_proxy",
    "FAULT",
    "PARK_AFTER_S",
    "CLOCK_S",
    "NO_LEADER",
    "STALE_STATE",
    "FAILED_JOINS",
)


def can_fork(command, variables):
    """Only under pytest, for a module or a script, and with no variable that Python itself might read."""
    is_plain = command[0] == sys.executable and (command[1] == "-m" or command[1].endswith(".py"))
    return (
        "PYTEST_VERSION" in os.environ and is_plain and all(name.startswith(_READ_LATE) for name in variables)
    )


class Fork:
    """As much of `subprocess.Popen` as the tests use. `out` and `err` are paths."""

    def __init__(self, command, env, out, err, cwd=None):
        self._command = command
        self._process = _CONTEXT.Process(target=_run, args=(command[1:], env, out, err, cwd))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._command, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run(arguments, env, out, err, cwd):
    if cwd:
        os.chdir(cwd)
    for number, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
    os.environ.clear()
    os.environ.update(env)
    is_module = arguments[0] == "-m"
    sys.argv = arguments[is_module:]
    (runpy.run_module if is_module else runpy.run_path)(sys.argv[0], run_name="__main__")
