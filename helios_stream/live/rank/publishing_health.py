"""Keeps a worker unready for as long as it fails to publish a window."""

from collections.abc import Container

from helios_stream.live.monitoring.health import Health

_STAGE = "publishing"


class PublishingHealth:
    """Hand the same object to each new engine.

    An engine that is made after a failure starts well, so the worker would look ready between two failures.
    """

    def __init__(self, health: Health) -> None:
        self._health = health
        self._failed_window: int | None = None

    def note_failure(self, window: int) -> None:
        self._failed_window = window
        self._health.report(_STAGE, "the last attempt to publish a window failed")

    def note_nothing_due(self, open_windows: Container[int]) -> None:
        """If the window is no longer open, its commit succeeded, and only the answer was lost."""
        if self._failed_window not in open_windows:
            self.clear()

    def clear(self) -> None:
        self._health.report(_STAGE, None)
