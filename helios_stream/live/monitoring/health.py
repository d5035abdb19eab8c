"""Whether a worker is alive and ready.

A quiet worker is not mistaken for stuck, as its stages keep finishing steps even with nothing to do.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from helios_stream.live.clock import SYSTEM_CLOCK

STUCK_AFTER_S = 180


class Health:
    """Threads may share it."""

    def __init__(self, clock: Callable[[], float] = SYSTEM_CLOCK.monotonic) -> None:
        self._clock = clock
        self._busy_since: dict[str, float] = {}
        self._problems: dict[str, str] = {}

    @contextmanager
    def step(self, stage: str) -> Iterator[None]:
        self.heartbeat(stage)
        try:
            yield
        finally:
            self._busy_since.pop(stage, None)

    def heartbeat(self, stage: str) -> None:
        """Note that a long step is still making progress."""
        self._busy_since[stage] = self._clock()

    def report(self, stage: str, problem: str | None) -> bool:
        """Set what keeps a stage from its work, or clear it with None. Return whether that changed."""
        is_news = self._problems.get(stage) != problem
        if problem is None:
            self._problems.pop(stage, None)
        else:
            self._problems[stage] = problem
        return is_news

    def stuck(self) -> list[str]:
        """Describe the stuck stages, which a restart might mend. An unreachable log does not count."""
        ages = {stage: self._clock() - since for stage, since in self._busy_since.copy().items()}
        return [f"{stage}: stuck for {age:.0f} s" for stage, age in ages.items() if age > STUCK_AFTER_S]

    def unready(self) -> list[str]:
        return self.stuck() + [f"{stage}: {problem}" for stage, problem in self._problems.copy().items()]
