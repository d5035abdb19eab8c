"""Gives blocking work its own thread, beside the event loop that Faust runs."""

import asyncio
import logging
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from confluent_kafka import KafkaException

from helios_stream.errors import HeliosError
from helios_stream.live.monitoring.health import Health
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.failures import ForbiddenError

log = logging.getLogger(__name__)

T = TypeVar("T")

_BACKOFF_S = 1.0

Forbidden = Callable[[ForbiddenError], None] | None


class Stage:
    """Runs steps one at a time. A Kafka error that may pass is noted, and the step then gives None.

    `name` is one of the metrics' stages, perhaps followed by a space and more. A missing ACL ends the
    worker, unless the stage has a `forbidden` to tell. It then takes no more steps.
    """

    def __init__(
        self, name: str, kafka: Kafka, health: Health, metrics: Metrics, forbidden: Forbidden = None
    ) -> None:
        self._forbidden, self.is_forbidden = forbidden, False
        self.name, self._kafka, self._health = name, kafka, health
        self._errors = metrics.errors.labels(name.split()[0])
        self._thread = ThreadPoolExecutor(1, f"helios-{name}")

    async def run(self, step: Callable[..., T], *arguments: object) -> T | None:
        if self.is_forbidden:
            await asyncio.sleep(_BACKOFF_S)
            return None
        try:
            return await self._timed(step, *arguments)
        except ForbiddenError as error:
            if self._forbidden is None:
                raise
            self.is_forbidden = True
            self._health.report(self.name, None)
            self._forbidden(error)
            return None

    async def finish(self, last_step: Callable[[], object]) -> None:
        try:
            await self._timed(last_step)
        finally:
            self._thread.shutdown(wait=False)

    async def _timed(self, step: Callable[..., T], *arguments: object) -> T | None:
        """From outside its thread, so that a step whose thread has died counts as stuck."""
        with self._health.step(self.name):
            return await asyncio.wrap_future(self._thread.submit(self._guarded, step, *arguments))

    def _guarded(self, step: Callable[..., T], *arguments: object) -> T | None:
        try:
            result = step(*arguments)
        except KafkaException as failure:
            problem = self._kafka.explain(failure)
            self._errors.inc()
            if self._health.report(self.name, problem):
                log.warning("Kafka interrupted the %s stage, which begins again: %s.", self.name, problem)
            time.sleep(_BACKOFF_S)
            return None
        except BaseException:
            raise
        except:  # noqa: E722  A bare KafkaError, as `GroupMember` describes. It passed the step's own clean-up.
            cause = self._kafka.scrub(str(sys.exception()))
            raise HeliosError(f"The {self.name} stage failed: {cause}. Start the worker again.") from None
        self._health.report(self.name, None)
        return result
