"""What the parsers hand back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

NO_FORMAT = "in no known format"


@dataclass(frozen=True)
class Inferred:
    """A layout that some `lines` were read by. `roles` gives each field's part of the `example`."""

    example: str
    roles: Mapping[str, int]
    doubts: tuple[str, ...]
    lines: int


@dataclass
class Parsed:
    """Every frame has `#line`. Those in `raw` add `#format` and the fields, as text."""

    raw: list[pl.DataFrame] = field(default_factory=list)
    rejects: list[pl.DataFrame] = field(default_factory=list)
    inferred: list[Inferred] = field(default_factory=list)
    # The `text` and the line of `origin` of each record from a batch. Its `#line` is past the lines'.
    records: pl.DataFrame = field(default_factory=pl.DataFrame)

    def reject(self, lines: pl.DataFrame, where: pl.Series | bool, reason: str | pl.Expr) -> pl.DataFrame:
        """Reject the marked lines, and return the others."""
        refused, kept = split(lines, where)
        if len(refused):
            reason = pl.lit(reason) if isinstance(reason, str) else reason
            self.rejects.append(refused.select("#line", reason.alias("reason")))
        return kept


def split(frame: pl.DataFrame, where: pl.Series | bool) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The marked rows and the others. When all go one way, nothing is copied."""
    marked = len(frame) * where if isinstance(where, bool) else where.sum()
    if marked == 0:
        return frame.clear(), frame
    if marked == len(frame):
        return frame, frame.clear()
    assert not isinstance(where, bool)
    where = where.fill_null(False)
    return frame.filter(where), frame.filter(~where)
