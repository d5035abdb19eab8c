"""The clock that a worker is given. Nothing else in `live` asks the system for the time."""

import time
from typing import Protocol


class Clock(Protocol):
    def time(self) -> float:
        """Seconds since the epoch. This time may jump backwards."""

    def monotonic(self) -> float:
        """Seconds for measuring how long something takes."""


SYSTEM_CLOCK: Clock = time
