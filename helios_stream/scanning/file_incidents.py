"""Finds the incidents in files, and says what the log lacks for that."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from operator import itemgetter

import polars as pl

from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.describe import Published, worst_first
from helios_stream.analysis.incidents.verdicts import Verdicts
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.analysis.verdicts import Verdict
from helios_stream.analysis.wording import printable
from helios_stream.scanning.sorted_signals import SortedSignals
from helios_stream.scanning.warnings import NEARLY_ALL
from helios_stream.settings import Settings

# What incidents lose without a field.
_LOST = {
    "path": "there are none",
    "method": "guessing is not found",
    "status": "only probes for well-known names are found, and nothing tells what worked",
    "client_ip": "clients are told apart only by user agent, and none is named",
    "bytes": "a catch-all page or an empty answer cannot be told from a real one",
}

Reduced = tuple[pl.DataFrame, dict[str, int]]  # Signals, and the counts that the warnings need.


class FileIncidents:
    """Pass each batch of requests through `reduce`, on any thread, and `add` the results. Then `find`."""

    def __init__(self, settings: Settings, verdicts: Sequence[Verdict]) -> None:
        self._settings, self._verdicts = settings, verdicts
        self._signals = SortedSignals()
        self._counts: Counter[str] = Counter()
        self._hidden: list[Published] = []

    def reduce(self, requests: pl.DataFrame) -> Reduced:
        counts = {name: requests[f"#{name}"].null_count() for name in _LOST} | {"requests": len(requests)}
        return signals.to_signals(requests, self._settings), counts

    def add(self, reduced: Reduced) -> None:
        self._signals.add(reduced[0])
        self._counts.update(reduced[1])

    def find(self, only: str | None = None) -> list[Published]:
        """Every incident in its final state, the worst first. One entity is in memory at a time."""
        return worst_first(self._watch_each(only))

    @property
    def has_paths(self) -> bool:
        return not self._lacks("path")

    def warnings(self) -> list[str]:
        found = []
        if lacking := [name for name in _LOST if self._lacks(name)]:
            losses = " ".join(f"Without {name}, {_LOST[name]}." for name in lacking)
            found.append(
                f"Incidents are incomplete, as the log lacks {' and '.join(lacking)}. {losses} "
                f"If the log has it under another name, give --field {lacking[0]}=NAME."
            )
        return found + [
            f"A benign verdict hides a high incident on {printable(one['entity'])}: {one['summary']}"
            for one in self._hidden
        ]

    def _lacks(self, name: str) -> bool:
        return self._counts[name] >= NEARLY_ALL * self._counts["requests"] > 0

    def _watch_each(self, only: str | None) -> Iterator[Published]:
        """An entity with benign verdicts is also watched without them, to see what they hide."""
        parts = chain.from_iterable(map(signals.in_order, self._signals.take()))
        for entity, own in groupby(parts, itemgetter(0)):
            if only not in (None, entity):
                continue
            has_benign = Verdicts(self._verdicts, entity).has_benign
            watches = [Watch(entity, self._verdicts), *([Watch(entity)] if has_benign else [])]
            for _, some in own:
                seen = list(some) if has_benign else some
                for watch in watches:
                    watch.see(seen)
            found, *unexcused = map(_final, watches)
            yield from found
            highs = {_outcome(one) for one in found}
            self._hidden += [
                one for one in chain(*unexcused) if one["severity"] == "high" and _outcome(one) not in highs
            ]


def _final(watch: Watch) -> list[Published]:
    watch.finish()
    return watch.take_ended() + watch.open_incidents()


def _outcome(incident: Published) -> tuple[str, frozenset[str]]:
    """An id changes with the first request that is judged, and what worked does not."""
    return incident["kind"], frozenset(one["path"] for one in incident["succeeded"])
