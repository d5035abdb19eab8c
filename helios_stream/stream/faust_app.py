"""A Faust app that runs agents over channels, with neither its own Kafka transport nor its web server."""

import asyncio
import logging
import os
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

QUEUED_BATCHES = 1

Step = Callable[[], Awaitable[Any]]

# Faust always builds a transport, though these agents never start it. Its default transport imports private
# names of aiokafka, which come and go. This URL picks the transport for confluent-kafka. Nothing connects.
_UNUSED_BROKER = "confluent://127.0.0.1:1"
_READ_ON_IMPORT = ("FAUST_", "F_", "NO_CYTHON", "DEVLOG", "TYPEXPR_DEBUG")


@contextmanager
def _hide_variables_and_arguments() -> Iterator[None]:
    """While Faust is imported, it reads some variables and the program's arguments, and fails on odd ones.

    For example, it takes `-L` for the name of an event loop. And Kubernetes sets FAUST_WEB_PORT to a URL
    where a service is named faust-web, but Faust wants a number.
    """
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(_READ_ON_IMPORT)}
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        yield
    finally:
        sys.argv = arguments
        os.environ.update(hidden)


with _hide_variables_and_arguments():  # Faust would import the two submodules later, by itself.
    import faust
    import faust.transport.drivers.confluent
    import faust.windows
    import mode
    from faust.app.base import BootStrategy


class _AgentsOnly(BootStrategy):
    enable_kafka = False
    enable_web = False

    def server(self) -> Any:
        return self.agents()


class _App(faust.App):
    BootStrategy = _AgentsOnly
    logger = logging.getLogger("faust")  # By default it would log under this module's name, as Helios.

    def _init_fixups(self) -> list[Any]:
        """Load no plug-ins. Faust's own would set up Django wherever DJANGO_SETTINGS_MODULE is set."""
        return []


class Agents:
    """Each agent takes what its source fetches, through a bounded channel: a slow agent slows its source.

    Make it inside the running event loop. The first error of any part is in `failure`.
    """

    def __init__(self, app_id: str, directory: Path) -> None:
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._app: Any = _App(
            app_id,
            broker=_UNUSED_BROKER,
            env={},  # Otherwise variables such as APP_VERSION and BROKER_URL would beat these arguments.
            loop=asyncio.get_running_loop(),
            datadir=directory.resolve(),
            tabledir=directory.resolve(),
            web_enabled=False,
            stream_buffer_maxsize=QUEUED_BATCHES,
            stream_wait_empty=False,
            agent_supervisor=mode.CrashingSupervisor,
        )
        self._loops: list[Step] = []
        self._tasks: list[asyncio.Task[None]] = []

    def add(self, name: str, fetch: Step, handle: Callable[[Any], Awaitable[Any]]) -> None:
        channel = self._app.channel(maxsize=QUEUED_BATCHES)

        async def agent(stream: Any) -> None:
            async for batch in stream:
                await self._watched(handle(batch))

        async def feed() -> None:
            if (batch := await fetch()) is not None:
                await channel.put(batch)

        self._app.agent(channel, name=name)(agent)
        self.repeat(feed)

    def repeat(self, step: Step) -> None:
        self._loops.append(step)

    async def start(self) -> None:
        async def loop(step: Step) -> None:
            while not self.failure.done():
                await self._watched(step())

        self._app.flow_control.resume()
        await self._app.start()
        self._tasks = [asyncio.create_task(loop(step)) for step in self._loops]

    async def stop(self) -> None:
        """Batches that are still queued are dropped. They were not committed, so they are read again."""
        for task in self._tasks:
            task.cancel()
        await self._app.stop()

    async def _watched(self, work: Awaitable[Any]) -> None:
        try:
            await work
        except Exception as error:
            if not self.failure.done():
                self.failure.set_exception(error)
            await asyncio.Future()  # Nothing more may be handled after a batch that failed.
