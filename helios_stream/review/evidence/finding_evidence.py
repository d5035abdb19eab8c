"""Counts the top values of many findings' requests at once."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import polars as pl

from helios_stream.analysis import counting
from helios_stream.review.evidence.model import (
    MOST_SAMPLES,
    TITLES,
    TOP,
    VALUE_CHARS,
    Count,
    Evidence,
    Sample,
    Top,
)
from helios_stream.review.finding import Finding
from helios_stream.settings import Settings

_MOST_VALUES = 1_000_000
_COUNTS = {"#finding": pl.UInt32, "field": pl.String, "value": pl.String, "requests": pl.Int64}


class FindingEvidence:
    def __init__(self, settings: Settings, findings: Sequence[Finding]) -> None:
        self._settings = settings
        self._numbers = {finding: number for number, finding in enumerate(dict.fromkeys(findings))}
        self._entities = pl.Series(list({finding.entity for finding in findings}), dtype=pl.String).implode()
        self._keys = self._keys_by_shape()
        self._counts = [pl.DataFrame(schema=_COUNTS)]
        self._matched: Counter[int] = Counter()
        self._read: Counter[tuple[str, int]] = Counter()
        self._samples: dict[int, list[Sample]] = defaultdict(list)
        self._truncated: set[int] = set()

    def add(self, requests: pl.DataFrame, sample: Callable[[int], Sample], starts: Sequence[int]) -> None:
        """Requests outside these windows are passed over."""
        entity, window = self._settings.entity, pl.col("#window")
        requests = requests.with_columns(counting.window_of(pl.col("#time"), self._settings).alias("#window"))
        requests = requests.filter(window.is_in(starts) & pl.col(entity).is_in(self._entities))
        if requests.is_empty():
            return
        counts = requests.group_by(entity, window).len("#count").iter_rows()
        self._read.update({(name, start): count for name, start, count in counts})
        for keys in self._keys:
            self._count(requests.join(keys, on=keys.columns[1:]), sample)

    def of(self, finding: Finding, gaps: list[str]) -> Evidence:
        number = self._numbers[finding]
        if len(self._counts) > 1:
            self._merge()
        own = self._counts[0].filter(pl.col("#finding") == number)
        own = own.sort("requests", "value", descending=[True, False], nulls_last=True)
        top = {}
        for field in TITLES:
            values = own.filter(field=field).select("value", "requests")
            top[field] = Top(len(values), [Count(*row) for row in values.head(TOP).iter_rows()])
        read, counted = self._read[finding.entity, finding.start], finding.entity_requests or 0
        if read < counted:
            cause = (
                "" if gaps else " The log has changed, or the input settings are not those of the analysis."
            )
            gaps.append(f"{read:,} of the entity's {counted:,} requests in this window were read.{cause}")
        if number in self._truncated:
            gaps.append("There were too many distinct values to keep them all, so their counts may be low.")
        return Evidence(finding, self._matched[number], read, top, self._samples[number], gaps)

    def _keys_by_shape(self) -> list[pl.DataFrame]:
        """One table for the findings that name the same categories, so that a join finds them all."""
        shapes = defaultdict(list)
        for finding, number in self._numbers.items():
            pattern = finding.pattern
            shapes[tuple(pattern)].append((number, finding.start, finding.entity, *pattern.values()))
        numbers = {"#finding": pl.UInt32, "#window": pl.Int64}
        return [
            pl.DataFrame(
                rows, numbers | dict.fromkeys([self._settings.entity, *shape], pl.String), orient="row"
            )
            for shape, rows in shapes.items()
        ]

    def _count(self, matched: pl.DataFrame, sample: Callable[[int], Sample]) -> None:
        firsts = pl.col("#line").sort().head(MOST_SAMPLES)
        for number, count, first in matched.group_by("#finding").agg(pl.len(), firsts).iter_rows():
            self._matched[number] += count
            samples = self._samples[number]
            samples += map(sample, first[: MOST_SAMPLES - len(samples)])
        for field in TITLES if len(matched) else ():
            value = pl.col(f"#{field}").str.head(VALUE_CHARS)
            counts = matched.group_by("#finding", value=value).agg(requests=pl.len().cast(pl.Int64))
            self._counts.append(counts.with_columns(field=pl.lit(field)).select(list(_COUNTS)))
        if counting.merge_is_due(list(map(len, self._counts))):
            self._merge()

    def _merge(self) -> None:
        merged = pl.concat(self._counts).group_by("#finding", "field", "value").sum()
        if len(merged) > _MOST_VALUES:
            share = _MOST_VALUES // (2 * len(TITLES) * len(self._numbers))
            kept = pl.col("requests").rank("ordinal", descending=True).over("#finding", "field") <= share
            self._truncated.update(merged.filter(~kept)["#finding"].unique())
            merged = merged.filter(kept)
        self._counts = [merged]
