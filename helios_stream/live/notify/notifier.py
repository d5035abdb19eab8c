"""Sends one receiver its notices, in order and at least once."""

import asyncio
import logging
import math
import threading
from collections.abc import Mapping
from concurrent.futures import Future, wait

from helios_stream.live.notify.feeds import Feed, TooOldError
from helios_stream.live.notify.notice import GIVE_UP_AFTER_S
from helios_stream.live.notify.outbox import Outbox, Pending, PublishedResult
from helios_stream.live.notify.post import Answer, post, post_all
from helios_stream.live.notify.receivers import Receiver
from helios_stream.live.services import Services

log = logging.getLogger(__name__)

FIRST_BACKOFF_S = 1.0
FLUSH_WITHIN_S = 30.0
# Firing alerts are sent again this often, as Prometheus does, because Alertmanager keeps them only in memory.
RESEND_EVERY_S = 60.0

_LONGEST_BACKOFF_S = 60.0
_WAIT_S = 0.2
_WARN_EVERY_S = 60


class Notifier:
    """Make it inside the running event loop. Call `step` and `close` from a single other thread.

    Requests run on the event loop, and a step only checks on them, so a slow receiver cannot hold up a step.
    """

    def __init__(self, services: Services, receiver: Receiver, feed: Feed, outbox: Outbox) -> None:
        self.name = f"notify {receiver.name}"
        self._app_id, self._clock = services.settings.app_id, services.clock
        self._outcomes = services.metrics.notifications
        self._receiver, self._feed, self._outbox = receiver, feed, outbox
        self._loop = asyncio.get_running_loop()
        self._request: tuple[Pending, Future[Answer]] | None = None
        self._resending: Future[list[Answer]] | None = None
        self._resent_at = self._clock.monotonic()
        self._backoff_s = self._retry_at = 0.0
        self._warned_at = -math.inf
        self._flush_asked, self._flushed = threading.Event(), threading.Event()
        self._flush_to: Mapping[int, int] | None = None

    def step(self) -> None:
        """Read the outbox and send what is due, waiting briefly for a result or for the receiver's answer.

        After an error, the next step reads the outbox again.
        """
        try:
            is_due = self._outbox.first and not self._resending and self._clock.monotonic() >= self._retry_at
            self._outbox.fill(0 if is_due else _WAIT_S, self._choose)
            self._resend()
            self._send()
            self._settle(_WAIT_S)
            if self._flush_asked.is_set() and not self._flushed.is_set():
                self._flush_to = self._flush_to or self._outbox.ends()
                if self._outbox.has_passed(self._flush_to):
                    self._flushed.set()
        except Exception:
            self._abandon()
            self._outbox.close()
            raise

    async def flush(self) -> None:
        """Wait, for `FLUSH_WITHIN_S` at most, until all that has been published is dealt with."""
        self._flush_asked.set()
        deadline = self._clock.monotonic() + FLUSH_WITHIN_S
        while not self._flushed.is_set():
            if self._clock.monotonic() > deadline:
                log.warning(
                    "Not every notification has reached the %s. The next run sends the rest.",
                    self._receiver.name,
                )
                return
            await asyncio.sleep(0.05)

    def close(self) -> None:
        try:
            self._settle(_WAIT_S)
        finally:
            if self._resending:
                self._resending.cancel()
            self._abandon()
            self._outbox.close()
            self._feed.close()

    def _choose(self, result: PublishedResult) -> object:
        try:
            return self._feed.choose(result)
        except ValueError as kind:
            self._drop(f"a message on {self._outbox.name} is no {kind} that Helios knows")
        except TooOldError as what:
            self._outcomes.labels("old").inc()
            if self._clock.monotonic() - self._warned_at > _WARN_EVERY_S:
                self._warned_at = self._clock.monotonic()
                log.warning(
                    "The receiver %s is not told of %s on %s.", self._receiver.name, what, self._outbox.name
                )
        return None

    def _send(self) -> None:
        first = self._outbox.first
        if self._request and self._request[0] is not first:  # Another worker now sends it.
            self._abandon()
        # A reminder that is under way must not arrive after the news that its subject is over.
        if first is None or self._request or self._resending or self._clock.monotonic() < self._retry_at:
            return
        if self._clock.time() - first.published_at > GIVE_UP_AFTER_S:
            self._drop(f"offset {first.offset} has waited for more than {GIVE_UP_AFTER_S // 3600} hours")
            self._outbox.remove_first()
            return
        if not (body := self._receiver.body(first.notice, self._app_id, self._clock.time())):
            # The incident had ended before Alertmanager heard of it, so there is nothing to fire or resolve.
            self._outbox.remove_first()
            return
        self._request = first, asyncio.run_coroutine_threadsafe(post(self._receiver.url, body), self._loop)

    def _resend(self) -> None:
        if self._resending and self._resending.done():
            answers, self._resending = self._resending.result(), None
            for outcome, cause in answers:
                self._outcomes.labels("resent" if outcome == "sent" else "retried").inc()
                if outcome != "sent":
                    log.warning("Cannot remind the %s of what is firing: %s.", self._receiver.name, cause)
        is_due = self._receiver.forgets and self._clock.monotonic() - self._resent_at >= RESEND_EVERY_S
        if is_due and not self._resending:
            self._resent_at = self._clock.monotonic()
            bodies = self._feed.reminders(self._outbox.offsets(), self._clock.time())
            self._resending = asyncio.run_coroutine_threadsafe(
                post_all(self._receiver.url, bodies), self._loop
            )

    def _settle(self, wait_s: float) -> None:
        if self._request is None or not wait([self._request[1]], wait_s).done:
            return
        (pending, request), self._request = self._request, None
        outcome, cause = request.result()
        if outcome == "retried":
            self._outcomes.labels(outcome).inc()
            self._backoff_s = min(max(2 * self._backoff_s, FIRST_BACKOFF_S), _LONGEST_BACKOFF_S)
            self._retry_at = self._clock.monotonic() + self._backoff_s
            log.warning(
                "Cannot notify the %s: %s. Trying again in %g s.", self._receiver.name, cause, self._backoff_s
            )
            return
        self._outbox.remove_first()
        self._backoff_s = 0
        if outcome == "sent":
            self._outcomes.labels(outcome).inc()
        else:
            self._drop(f"it refused offset {pending.offset} with {cause}")

    def _drop(self, why: str) -> None:
        self._outcomes.labels("dropped").inc()
        log.error("Dropped a notification for the %s: %s.", self._receiver.name, why)

    def _abandon(self) -> None:
        if self._request:
            self._request[1].cancel()
        self._request = None
