"""Finds the incidents in files, and says what the log lacks for that."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import polars as pl

from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.describe import worst_first
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.verdicts import Verdict
from helios_stream.analysis.wording import printable
from helios_stream.logs.advice import NEARLY_ALL
from helios_stream.logs.shelf import Shelf, pack
from helios_stream.scanning.watching import GROUP, Helper, Job, share_out
from helios_stream.settings import Settings

# What incidents lose without a field.
_LOST = {
    "path": "there are none",
    "method": "guessing is not found",
    "status": "only probes for well-known names are found, and nothing tells what worked",
    "client_ip": "clients are told apart only by user agent, and none is named",
    "bytes": "a catch-all page or an empty answer cannot be told from a real one",
}

_HELD_BYTES = 64 << 20  # About two million signals.
_SIGNALS_FOR_A_WINDOW = 150  # A close takes as long as judging them.


class Reduced(NamedTuple):
    """A batch's signals, how many each group of entities has, and the counts that the warnings need."""

    table: bytes
    sizes: dict[int, int]
    counts: dict[str, int]


class FileIncidents:
    """Pass each batch through `reduce`, on any thread, and `add` the results. Then go `finding`."""

    def __init__(self, settings: Settings, verdicts: Sequence[Verdict]) -> None:
        self._settings, self._verdicts = settings, verdicts
        self._signals = Shelf(_HELD_BYTES)
        self._sizes: Counter[int] = Counter()
        self._counts: Counter[str] = Counter()
        self._hidden: list[PublishedIncident] = []
        self._errors: list[tuple[str, str]] = []

    def reduce(self, requests: pl.DataFrame) -> Reduced:
        counts = {name: requests[f"#{name}"].null_count() for name in _LOST} | {"requests": len(requests)}
        table = signals.to_signals(requests, self._settings)
        return Reduced(pack(table), dict(table.group_by(GROUP).len().iter_rows()), counts)

    def add(self, reduced: Reduced) -> None:
        self._signals.add(reduced.table)
        self._sizes.update(reduced.sizes)
        self._counts.update(reduced.counts)

    @contextmanager
    def finding(self, only: str | None, windows: int) -> Iterator[Callable[[], list[PublishedIncident]]]:
        """Helpers begin at once, while the caller closes its `windows`. Then it calls for the result.

        That is every incident in its final state, the worst first.
        """
        shares = [GROUP.is_in(groups) for groups in share_out(self._sizes, windows * _SIGNALS_FOR_A_WINDOW)]
        own, *others = (
            Job(self._signals, self._verdicts, which)
            for which in (shares if only is None else [pl.col("entity") == only])
        )
        with closing(self._signals), ExitStack() as stack:
            helpers = [stack.enter_context(closing(Helper(job))) for job in others]

            def result() -> list[PublishedIncident]:
                found = [own.run(), *(helper.run() for helper in helpers)]
                self._hidden = worst_first(one for each in found for one in each.hidden)
                self._errors = sorted(one for each in found for one in each.errors.items())
                return worst_first(one for each in found for one in each.incidents)

            yield result

    @property
    def has_paths(self) -> bool:
        return not self._lacks("path")

    def warnings(self) -> list[str]:
        found = []
        if self._errors:
            entity, error = self._errors[0]
            others = f" and {len(self._errors) - 1:,} more" if len(self._errors) > 1 else ""
            found.append(
                f"Could not judge some requests to {printable(entity)}{others}, so incidents may be missing. "
                f"Report this as a bug: {error}."
            )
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
