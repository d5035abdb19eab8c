"""The commonest values in the requests of many subjects at once."""

from collections import defaultdict
from collections.abc import Mapping

import polars as pl

from helios_stream.analysis.counting import merge_is_due
from helios_stream.review.evidence.model import VALUE_CHARS, Count, Top

CUT = "There were too many distinct values to keep them all, so their counts may be low."

_MOST_VALUES = 1_000_000
_COUNTS = {"#subject": pl.UInt32, "field": pl.String, "value": pl.String, "requests": pl.Int64}
_KEY = ("#subject", "field")


class TopValues:
    """`most` says how many values to give of each field. Those `cut` have lost their rarest."""

    def __init__(self, most: Mapping[str, int], subjects: int) -> None:
        self._most, self._subjects = most, subjects
        self._counts = [pl.DataFrame(schema=_COUNTS)]
        self._tops: dict[tuple[int, str], Top] | None = None
        self.cut: set[int] = set()

    def add(self, requests: pl.DataFrame) -> None:
        """Take requests with their `#subject`, and each field as `#FIELD`."""
        counts = (
            requests.lazy()
            .group_by("#subject", value=pl.col(f"#{field}").str.head(VALUE_CHARS))
            .agg(requests=pl.len().cast(pl.Int64))
            .select("#subject", pl.lit(field).alias("field"), "value", "requests")
            for field in self._most
        )
        self._counts.append(pl.concat(counts).collect())
        self._tops = None
        if merge_is_due(list(map(len, self._counts))):
            self._merge()

    def of(self, subject: int) -> dict[str, Top]:
        if self._tops is None:
            self._tops = self._rank()
        return {field: self._tops.get((subject, field), Top(0, [])) for field in self._most}

    def _rank(self) -> dict[tuple[int, str], Top]:
        self._merge()
        ordered = self._counts[0].sort("requests", "value", descending=[True, False], nulls_last=True)
        first = ordered.with_columns(distinct=pl.len().over(_KEY)).filter(
            pl.int_range(pl.len()).over(_KEY) < pl.col("field").replace_strict(self._most)
        )
        values = defaultdict(list)
        for subject, field, value, requests, distinct in first.iter_rows():
            values[subject, field, distinct].append(Count(value, requests))
        return {(subject, field): Top(distinct, own) for (subject, field, distinct), own in values.items()}

    def _merge(self) -> None:
        merged = pl.concat(self._counts).group_by(*_KEY, "value").sum()
        if len(merged) > _MOST_VALUES:
            share = _MOST_VALUES // (2 * len(self._most) * self._subjects)
            kept = pl.col("requests").rank("ordinal", descending=True).over(_KEY) <= share
            self.cut.update(merged.filter(~kept)["#subject"].unique())
            merged = merged.filter(kept)
        self._counts = [merged]
