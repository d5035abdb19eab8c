"""Tables to JSON lines, so that a row is read exactly as a log's line is."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import orjson
import polars as pl

from helios_stream.errors import SettingsError
from helios_stream.logs.fields.names import NAMES, column_key
from helios_stream.logs.lines import to_utf8

_ROWS = 20_000  # A few megabytes of lines.
_USUAL = {column_key(name): name for names in NAMES.values() for name in reversed(names)}
_SPELLED = {name.lower() for names in NAMES.values() for name in names}


def is_table(given: object) -> bool:
    """A Polars, pandas or Arrow table, or a dict of columns. One column by itself may list paths."""
    is_arrow = hasattr(given, "__arrow_c_stream__") and hasattr(given, "schema")
    is_columns = isinstance(given, dict) and {type(column) for column in given.values()} == {list}
    return isinstance(given, pl.DataFrame | pl.LazyFrame) or is_columns or _is_pandas(given) or is_arrow


def table_lines(table: Any) -> Iterator[bytes]:
    """Blocks of whole lines."""
    if _is_pandas(table):
        yield from _pandas_lines(table)
        return
    # Polars knows zones by name, and pandas writes offsets such as +05:30. With this it takes those too.
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
    frame = table.lazy() if isinstance(table, pl.DataFrame | pl.LazyFrame) else pl.DataFrame(table).lazy()
    frame = frame.rename(_renamed(frame.collect_schema()))
    for batch in frame.collect_batches(chunk_size=_ROWS):
        if any(kind in str(batch.schema) for kind in ("Binary", "Object")):  # Polars writes neither as JSON.
            yield from record_lines(batch.iter_rows(named=True))
        else:
            lines = io.BytesIO()
            batch.write_ndjson(lines)
            yield lines.getvalue()


def record_lines(records: Iterable[object]) -> Iterator[bytes]:
    rest = iter(records)
    while some := list(islice(rest, _ROWS)):
        yield b"".join(map(_line, some))


def _line(record: object) -> bytes:
    if not isinstance(record, Mapping):
        raise SettingsError(f"A {type(record).__name__} is among the dicts. Give either dicts or paths.")
    options = orjson.OPT_APPEND_NEWLINE | orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY
    try:
        return orjson.dumps(dict(record), _as_text, options)
    except TypeError:  # A lone surrogate, or a huge number. It must cost no more than its own value.
        texts = {str(key): _as_text(value) for key, value in record.items() if value is not None}
        return orjson.dumps(texts, option=options)


def _as_text(value: object) -> str:
    return to_utf8(value if isinstance(value, bytes) else str(value).encode(errors="replace")).decode()


def _is_pandas(given: object) -> bool:
    return hasattr(given, "to_json") and hasattr(given, "columns") and hasattr(given, "iloc")


def _pandas_lines(frame: Any) -> Iterator[bytes]:
    """Polars would need Arrow for this, and could not take a column of mixed types."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    elif frame.index.dtype.kind == "M" and "timestamp" not in frame.columns:  # Times without a name.
        frame = frame.reset_index(names="timestamp")
    frame = frame.rename(columns=_renamed(map(str, frame.columns)))
    for start in range(0, len(frame), _ROWS):
        some = frame.iloc[start : start + _ROWS].astype(object)
        rows = some.where(some.notna(), None).itertuples(index=False, name=None)
        yield from record_lines(dict(zip(frame.columns, row, strict=True)) for row in rows)


def _renamed(columns: Iterable[str]) -> dict[str, str]:
    """`Client IP` is `client_ip`, as in a CSV header."""
    names = list(columns)
    usual = {
        _USUAL[key]: name
        for name in names
        if name.lower() not in _SPELLED and (key := column_key(name)) in _USUAL
    }
    return {name: new for new, name in usual.items() if new not in names}
