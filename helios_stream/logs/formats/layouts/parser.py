"""Lines to their fields, by the layout that each line shows. A layout is inferred once."""

from collections.abc import Sequence

import polars as pl

from helios_stream.logs.distinct import per_distinct
from helios_stream.logs.formats.escapes import backslashes
from helios_stream.logs.formats.layouts.parts import describe, split_parts, values, without_outer_quotes
from helios_stream.logs.formats.layouts.roles import Layout, infer
from helios_stream.logs.formats.parsed import Inferred, Parsed, split

NAME = "combined"

_MOST_REPORTED = 20  # The commonest layouts of a batch. The rest are odd clients' doing.


def parse_layouts(lines: pl.DataFrame, fields: Sequence[str], parsed: Parsed) -> pl.DataFrame:
    """Parse `#line` and `text`, and return the lines that were refused, each with a `reason`."""
    if lines.is_empty():
        return lines.with_columns(reason=pl.lit(None, pl.String))
    parts = split_parts(without_outer_quotes(lines["text"]))
    described = _descriptions(parts)
    distinct = described.unique(maintain_order=True)
    layouts = [infer(one) for one in distinct]
    numbers = described.replace_strict(distinct, range(len(distinct)), return_dtype=pl.UInt32)
    _report(layouts, numbers, lines["text"], parsed)

    reasons = pl.Series([one.refusal for one in layouts], dtype=pl.String).gather(numbers)
    columns = {"#line": lines["#line"]}
    for name in fields:
        places = pl.Series([one.roles.get(name) for one in layouts], dtype=pl.Int64)
        if places.null_count() < len(places):
            found = parts.list.get(places.gather(numbers), null_on_oob=True)
            columns[name] = per_distinct(found, lambda distinct: backslashes(values(distinct)))
    raw = split(pl.DataFrame(columns), reasons.is_null())[0]
    if len(raw):
        parsed.raw.append(raw.with_columns(pl.lit(NAME).alias("#format")))
    return split(lines.with_columns(reason=reasons), reasons.is_not_null())[0]


def _descriptions(parts: pl.Series) -> pl.Series:
    described = pl.element().map_batches(
        lambda flat: per_distinct(flat, describe), pl.String, is_elementwise=True
    )
    return parts.list.eval(described).list.join(",")


def _report(layouts: list[Layout], numbers: pl.Series, text: pl.Series, parsed: Parsed) -> None:
    uses = numbers.to_frame("number").with_row_index().group_by("number").agg(pl.first("index"), pl.len())
    for number, first, count in uses.sort("len", "index", descending=[True, False])[
        :_MOST_REPORTED
    ].iter_rows():
        if not layouts[number].refusal:
            parsed.inferred.append(
                Inferred(text[first], layouts[number].roles, layouts[number].doubts, count)
            )
