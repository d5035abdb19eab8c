"""An entity's requests, grouped as `draft_rule` takes them."""

from collections.abc import Sequence

import polars as pl

from helios_stream.analysis.counting import merge_is_due
from helios_stream.review.finding import Finding

WAF_FIELDS = ("host", "client_ip", "method", "path", "user_agent", "country")

_KEY = dict.fromkeys(WAF_FIELDS, pl.String()) | dict.fromkeys(["in_pattern", "in_window"], pl.Boolean())


class RuleTraffic:
    """Past `most_rows`, it keeps the largest rows of the anomaly and of the rest, and `is_cut` says so."""

    def __init__(self, finding: Finding, earlier: Sequence[int], entity_field: str, most_rows: int) -> None:
        self._finding, self._entity_field, self._most_rows = finding, entity_field, most_rows
        self.windows = [finding.start, *earlier]
        self._parts = [pl.DataFrame(schema=_KEY | {"count": pl.Int64()})]
        self.is_cut = False

    def add(self, requests: pl.DataFrame) -> None:
        """Take requests with their labels, `#window`, and each WAF field as `#FIELD`."""
        finding, window = self._finding, pl.col("#window")
        own = requests.filter((pl.col(self._entity_field) == finding.entity) & window.is_in(self.windows))
        rows = own.select(
            *(pl.col(f"#{field}").alias(field) for field in WAF_FIELDS),
            in_pattern=pl.all_horizontal(pl.col(category) == label for category, label in finding.labels),
            in_window=window == finding.start,
        )
        self._parts.append(rows.group_by(list(_KEY)).agg(count=pl.len().cast(pl.Int64)))
        if merge_is_due(list(map(len, self._parts))):
            self._merge()

    def requests(self) -> pl.DataFrame:
        if len(self._parts) > 1:
            self._merge()
        return self._parts[0]

    def _merge(self) -> None:
        merged = pl.concat(self._parts).group_by(list(_KEY)).sum()
        if len(merged) > self._most_rows:
            is_anomaly = pl.col("in_pattern") & pl.col("in_window")
            place = pl.col("count").rank("ordinal", descending=True).over(is_anomaly)
            merged, self.is_cut = merged.filter(place <= self._most_rows // 2), True
        self._parts = [merged]
