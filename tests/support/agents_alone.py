"""Runs a Faust agent in a new process, as Faust reads some things only once, when it is imported."""

import asyncio
import json
import os
import subprocess
import sys
from pathlib import Path


def run_agents_alone(folder, variables=(), arguments=()):
    """What the process saw. It must end well, and add nothing to a worker's log."""
    env = {"PYTHONPATH": str(Path(__file__).parents[2]), **dict(variables)}
    command = [sys.executable, "-m", __name__, *arguments]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def _threads():
    return len(list(Path("/proc/self/task").iterdir()))


async def _run():
    from helios_stream.cli.worker_process import start_logging
    from helios_stream.stream.faust_app import Agents

    start_logging("plain")
    threads_before = _threads()
    agents, waiting, handled = Agents("test", Path("state")), [[0], [1], [2]], asyncio.Queue()

    async def fetch():
        await asyncio.sleep(0.01)
        return waiting.pop(0) if waiting else None

    agents.add("alone", fetch, lambda batch: handled.put(batch[0]))
    await agents.start()
    seen = {"handled": [await handled.get() for _ in range(3)], "new threads": _threads() - threads_before}
    await agents.stop()
    return seen | {
        "modules": sorted(sys.modules),
        "files": sorted(map(str, Path().rglob("*"))),
        "variables": dict(os.environ),
        "arguments": sys.argv[1:],
    }


if __name__ == "__main__":
    print(json.dumps(asyncio.run(_run())))
