"""Logs which entities are late, far ahead or waited for, without flooding the worker's own log."""

import logging
import math

from helios_stream.analysis.wording import printable
from helios_stream.live.state.delays import roughly
from helios_stream.live.state.progress import Progress

log = logging.getLogger(__name__)

_LINE_EVERY_S = 5
_NAME_EVERY_S = 600
_NAMES_IN_A_LINE = 5


class OffTimeLog:
    def __init__(self, progress: Progress, now: float) -> None:
        self._progress, self._began_at = progress, int(now)
        self._late = progress.accounting.late
        self._written_at = -math.inf
        self._named_at: dict[str, float] = {}
        self._waited_for: set[str] = set()

    def write(self, now: float) -> bool:
        """Log what has changed, unless a line was logged a moment ago. Return whether a change was found."""
        if now - self._written_at < _LINE_EVERY_S:
            return False
        if not (self._write_waits() | self._write_off_time(now)):
            return False
        self._written_at = now
        return True

    def _write_waits(self) -> bool:
        waits = self._progress.delays.waited_for()
        news = [
            f"{printable(name)}, {roughly(wait)}"
            for name, wait in waits.items()
            if name not in self._waited_for
        ]
        has_changed, self._waited_for = self._waited_for != waits.keys(), set(waits)
        if news:
            log.info(
                "Windows now wait for logs that are behind, or come in batches: %s.",
                "; ".join(news[:_NAMES_IN_A_LINE]),
            )
        return has_changed

    def _write_off_time(self, now: float) -> bool:
        recent = self._progress.delays.recent(now)
        self._named_at = {entity: at for entity, at in self._named_at.items() if entity in recent}
        news = [
            (entity, one)
            for entity, one in recent.items()
            if one.at >= self._named_at.get(entity, self._began_at - _NAME_EVERY_S) + _NAME_EVERY_S
        ][:_NAMES_IN_A_LINE]
        if not news:
            return False
        self._named_at |= {entity: now for entity, _ in news}
        if ahead := [f"{printable(entity)} is {one}" for entity, one in news if one.delay_s < 0]:
            log.warning(
                "Events are dated in the future, and wait there for their windows: %s. Check that server's "
                "clock, and --timezone.",
                "; ".join(ahead),
            )
        if behind := [f"{printable(entity)} is {one}" for entity, one in news if one.delay_s >= 0]:
            late, self._late = self._progress.accounting.late - self._late, self._progress.accounting.late
            log.warning(
                "%s: %s. Check that server's clock and shipper, and --timezone. To wait for it, raise "
                "--lateness.",
                f"{late} events came after their window was published" if late else "Windows no longer wait",
                "; ".join(behind),
            )
        return True
