"""Counts the top values of many findings' requests at once."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import polars as pl

from helios_stream.analysis import counting
from helios_stream.review.evidence.model import MOST_SAMPLES, TITLES, TOP, Evidence, Sample
from helios_stream.review.evidence.top_values import CUT, TopValues
from helios_stream.review.finding import Finding
from helios_stream.settings import Settings


class FindingEvidence:
    def __init__(self, settings: Settings, findings: Sequence[Finding]) -> None:
        self._settings = settings
        self._numbers = {finding: number for number, finding in enumerate(dict.fromkeys(findings))}
        self._entities = pl.Series(list({finding.entity for finding in findings}), dtype=pl.String).implode()
        self._keys = self._keys_by_shape()
        self._values = TopValues(dict.fromkeys(TITLES, TOP), len(self._numbers))
        self._matched: Counter[int] = Counter()
        self._read: Counter[tuple[str, int]] = Counter()
        self._samples: dict[int, list[Sample]] = defaultdict(list)

    def add(self, requests: pl.DataFrame, sample: Callable[[int], Sample], starts: Sequence[int]) -> None:
        """Requests outside these windows are passed over."""
        entity, window = self._settings.entity, pl.col("#window")
        requests = requests.with_columns(counting.window_of(pl.col("#time"), self._settings).alias("#window"))
        requests = requests.filter(window.is_in(starts) & pl.col(entity).is_in(self._entities))
        if requests.is_empty():
            return
        counts = requests.group_by(entity, window).len("#count").iter_rows()
        self._read.update({(name, start): count for name, start, count in counts})
        columns = ("#subject", "#row", *(f"#{field}" for field in TITLES))
        joined = (
            requests.lazy().join(keys.lazy(), on=keys.columns[1:]).select(columns) for keys in self._keys
        )
        matched = pl.concat(joined).collect()
        self._values.add(matched)
        firsts = pl.col("#row").sort().head(MOST_SAMPLES)
        for number, count, first in matched.group_by("#subject").agg(pl.len(), firsts).iter_rows():
            self._matched[number] += count
            samples = self._samples[number]
            samples += map(sample, first[: MOST_SAMPLES - len(samples)])

    def of(self, finding: Finding, gaps: list[str]) -> Evidence:
        number = self._numbers[finding]
        top = self._values.of(number)
        read, counted = self._read[finding.entity, finding.start], finding.entity_requests or 0
        if read < counted:
            cause = (
                "" if gaps else " The log has changed, or the input settings are not those of the analysis."
            )
            gaps.append(f"{read:,} of the entity's {counted:,} requests in this window were read.{cause}")
        gaps += [CUT] * (number in self._values.cut)
        return Evidence(finding, self._matched[number], read, top, self._samples[number], gaps)

    def _keys_by_shape(self) -> list[pl.DataFrame]:
        """One table for the findings that name the same categories, so that a join finds them all."""
        shapes = defaultdict(list)
        for finding, number in self._numbers.items():
            pattern = finding.pattern
            shapes[tuple(pattern)].append((number, finding.start, finding.entity, *pattern.values()))
        numbers = {"#subject": pl.UInt32, "#window": pl.Int64}
        return [
            pl.DataFrame(
                rows, numbers | dict.fromkeys([self._settings.entity, *shape], pl.String), orient="row"
            )
            for shape, rows in shapes.items()
        ]
