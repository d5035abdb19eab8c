"""The busiest minutes that a site and its paths have had."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from helios_stream.analysis.incidents.limits import DAY_S, MINUTE_S, FadingCount, make_room

# A minute counts only from the period after next, so that a flood cannot set its own bar as it grows.
_PERIOD_S = 10 * MINUTE_S
LEARNING_S = 2 * _PERIOD_S
_HALF_LIFE_S = 3 * DAY_S  # Last week's busiest minute still counts for a fifth.
_MOST_PEAKS = 500


@dataclass(slots=True)
class Peaks:
    known: dict[str, FadingCount] = field(default_factory=dict)
    coming: dict[int, dict[str, int]] = field(default_factory=dict)  # By the start of their period.

    def at(self, path: str, now_s: int) -> float:
        self._adopt(now_s)
        return self.known[path].at(now_s) if path in self.known else 0.0

    def learn(self, counts: Mapping[str, int], minute_s: int) -> None:
        self._adopt(minute_s)
        coming = self.coming.setdefault(minute_s // _PERIOD_S * _PERIOD_S, {})
        for path, count in counts.items():
            make_room(coming, _MOST_PEAKS, int)
            coming[path] = max(coming.get(path, 0), count)

    def forget_latest(self) -> None:
        """They were the start of a flood."""
        self.coming.clear()

    def _adopt(self, now_s: int) -> None:
        for start_s in [one for one in self.coming if now_s - one >= LEARNING_S]:
            for path, count in self.coming.pop(start_s).items():
                if path not in self.known or count > self.known[path].at(start_s):
                    make_room(self.known, _MOST_PEAKS, lambda one: one.at(now_s))
                    self.known[path] = FadingCount(_HALF_LIFE_S, count, start_s)
