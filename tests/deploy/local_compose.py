"""Runs docker-compose.yml's services as local processes, with their own commands and environments.

Only places change: every address becomes a free port on loopback, and every volume a folder.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from tests.deploy.files import ROOT, image_environment, instructions, services
from tests.deploy.servers import program
from tests.support.broker import LEAN_JAVA, START, free_port, wait_for
from tests.support.processes import environment


class LocalCompose:
    def __init__(self, folder):
        self._folder, self._services = folder, services()
        self._ports = defaultdict(free_port)
        self._processes = {}
        hosts = "|".join(self._services)
        self._address = re.compile(rf"(?<![\w.-])({hosts}|0\.0\.0\.0|127\.0\.0\.1)([:/])(\d+)")

    def up(self, name):
        """Start a service, after those that it depends on."""
        if name in self._processes:
            return
        for other, wanted in self._services[name].get("depends_on", {}).items():
            self.up(other)
            if wanted["condition"] == "service_healthy":
                self.await_healthy(other)
            elif wanted["condition"] == "service_completed_successfully":
                assert self._processes[other].wait(200) == 0, self.log(other)
        for target, source in self._mounts(name).items():
            self._mount(name, source, self._folder / name / target.lstrip("/"))
        with (self._folder / f"{name}.log").open("wb") as log:
            self._processes[name] = subprocess.Popen(
                self._command(name),
                env=self._environment(name),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def await_healthy(self, name):
        kind, *check = (self.local(name, word) for word in self._services[name]["healthcheck"]["test"])
        assert kind == "CMD"

        def passes():
            assert self._processes[name].poll() is None, self.log(name)
            return subprocess.run(check, env=self._environment(name), capture_output=True).returncode == 0

        wait_for(passes, f"{name} to be healthy; see {self._folder}", 280)

    def published(self, name):
        """The address that stands for the service's published port."""
        (mapping,) = self._services[name]["ports"]
        return f"127.0.0.1:{self._ports[name, mapping.rpartition(':')[2]]}"

    def local(self, name, text):
        """What a value in this service's container means here."""

        def address(match):
            host, separator, port = match.groups()
            return f"127.0.0.1{separator}{self._ports[host if host in self._services else name, port]}"

        text = self._address.sub(address, re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text))
        for target in self._mounts(name):
            text = re.sub(rf"(^|=){target}\b", rf"\1{self._folder / name}{target}", text)
        return text

    def log(self, name):
        return (self._folder / f"{name}.log").read_text()

    def down(self):
        for process in self._processes.values():
            with suppress(ProcessLookupError):
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _command(self, name):
        service = self._services[name]
        arguments = [self.local(name, word) for word in service.get("command", [])]
        if name == "prometheus":
            return [program("prometheus"), *arguments]
        if name == "alertmanager":
            return [program("prometheus-alertmanager", "alertmanager"), *arguments]
        if name == "kafka":  # The image makes a broker setting of each KAFKA_* variable.
            settings = [
                f"{key.removeprefix('KAFKA_').lower().replace('_', '.')}={self.local(name, value)}"
                for key, value in service["environment"].items()
            ]
            return [START, self.published(name).rpartition(":")[2], *settings]
        if "entrypoint" in service:
            return [*service["entrypoint"], *arguments]
        return json.loads(*instructions("ENTRYPOINT")) + (arguments or json.loads(*instructions("CMD")))

    def _environment(self, name):
        service = self._services[name]
        own = image_environment() | service["environment"] if "build" in service else {}
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        return environment(
            PATH=path,
            no_proxy="*",
            **LEAN_JAVA,
            **{key: self.local(name, value) for key, value in own.items()},
        )

    def _mounts(self, name):
        volumes = (volume.split(":") for volume in self._services[name].get("volumes", []))
        return {target: source for source, target, *_ in volumes}

    def _mount(self, name, source, folder):
        folder.mkdir(parents=True)
        if source.startswith("./"):
            shutil.copytree(ROOT / source, folder, dirs_exist_ok=True)
            for file in folder.rglob("*.yml"):
                file.write_text(self.local(name, file.read_text()))
