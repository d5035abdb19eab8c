"""How every table stays within its size, and how old counts lose their weight."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

MINUTE_S, HOUR_S, DAY_S = 60, 3600, 86_400

K = TypeVar("K")
V = TypeVar("V")


def make_room(table: dict[K, V], limit: int, worth: Callable[[V], Any]) -> None:
    """Call before adding. A full table loses the half that is worth least, so the cost is spread thin."""
    if len(table) >= limit:
        worths = dict(zip(table, map(worth, table.values()), strict=True))
        for key in sorted(worths, key=worths.__getitem__)[: len(table) - limit // 2]:
            del table[key]


def put_latest(table: dict[K, V], key: K, value: V, limit: int) -> None:
    """For small tables that keep what came last."""
    table.pop(key, None)
    table[key] = value
    if len(table) > limit:
        del table[next(iter(table))]


@dataclass(slots=True)
class FadingCount:
    """A count that halves every `half_life_s`."""

    half_life_s: int
    value: float = 0.0
    time_s: int = 0

    def at(self, time_s: int) -> float:
        return float(self.value * 0.5 ** (max(time_s - self.time_s, 0) / self.half_life_s))

    def add(self, amount: float, time_s: int) -> None:
        self.value, self.time_s = max(self.at(time_s) + amount, 0.0), max(self.time_s, time_s)
