"""The verdicts, read once for all of a worker's partitions."""

import math
from collections.abc import Callable, Sequence

from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.clock import Clock

_READ_EVERY_S = 2  # This is shorter than a step of signals, so a new verdict applies by the next step.


class VerdictCache:
    def __init__(self, read: Callable[[], Sequence[Verdict]], clock: Clock) -> None:
        self._read, self._clock = read, clock
        self._verdicts: Sequence[Verdict] = ()
        self._read_at = -math.inf

    def fresh(self) -> Sequence[Verdict]:
        """Read the verdicts now."""
        self._read_at, self._verdicts = self._clock.monotonic(), self._read()
        return self._verdicts

    def recent(self) -> Sequence[Verdict]:
        """The cached verdicts. They are read again if they are more than `_READ_EVERY_S` old."""
        return self.fresh() if self._clock.monotonic() - self._read_at > _READ_EVERY_S else self._verdicts
