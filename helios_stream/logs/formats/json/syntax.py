"""Keeps lines that are not sound JSON away from Polars, where one of them would fail all the others."""

import numpy as np
import polars as pl

MAX_DEPTH = 32

_CACHED = 1 << 19  # Bytes that fit the processor's cache.
_STRING = r'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt])*"'
_SCALAR = rf"(?:{_STRING}|-?(?:0|[1-9][0-9]{{0,17}})(?:\.[0-9]{{1,17}})?|true|false|null)"
_MEMBER = rf" *{_STRING} *: *{_SCALAR} *"
_FLAT_OBJECT = rf"^\{{{_MEMBER}(?:,{_MEMBER})*\}}$"
_LONE_SURROGATE = r"(\\\\|(?i:\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}))|(?i:\\ud[89a-f][0-9a-f]{2})"


def is_plain(data: bytes, objects: int) -> bool:
    """Whether the objects have no escapes and no nesting, and so need neither `repair` nor `too_deep`."""
    if b"\\" in data or b"[" in data:
        return False
    blocks = (
        np.frombuffer(memoryview(data)[at : at + _CACHED], np.uint8) for at in range(0, len(data), _CACHED)
    )
    return bool(sum(np.count_nonzero(block == ord("{")) for block in blocks) == objects)


def repair(lines: pl.Series) -> pl.Series:
    """Mend the `\\x22` of nginx's default escaping, and drop lone surrogates. An attacker can cause both."""
    escaped = lines.str.contains("\\", literal=True)
    if not escaped.any():
        return lines
    mended = lines.set(~escaped, None).str.replace_many(["\\\\", "\\x"], ["\\\\", "\\u00"])
    return mended.str.replace_all(_LONE_SURROGATE, "${1}").fill_null(lines)


def too_deep(lines: pl.Series) -> pl.Series:
    inside = pl.first().str.strip_prefix("{")
    opens = inside.str.contains("{", literal=True) | inside.str.contains("[", literal=True)
    suspect = lines.to_frame().select(opens).to_series()
    if suspect.any():
        suspect = (lines.set(~suspect, None).str.count_matches(r"[\[{]") > MAX_DEPTH).fill_null(False)
    if not suspect.any():
        return suspect
    brackets = lines.set(~suspect, None).str.replace_all(r'(?:"(?:[^"\\]|\\.)*"|[^"\[\]{}])+', "")
    brackets = brackets.str.replace_many(["{", "}"], ["[", "]"])
    for _ in range(MAX_DEPTH):  # Each round peels off the innermost level.
        brackets = brackets.str.replace_all("[]", "", literal=True)
        if not brackets.str.contains("[]", literal=True).any():
            break
    return brackets.str.contains(r"\[\]|\[{32}").fill_null(False)


def read(data: bytes, count: int, schema: dict[str, pl.DataType]) -> pl.DataFrame | None:
    """Read `count` objects, one to a line. None if a line is not one."""
    try:
        frame = pl.read_ndjson(data, schema=schema, ignore_errors=True)
    except pl.exceptions.PolarsError:
        return None
    return frame if len(frame) == count else None


def join(lines: pl.Series) -> bytes:
    return bytes(lines.str.join("\n").cast(pl.Binary).item())


def is_sound(lines: pl.Series) -> pl.Series:
    """Mark the lines that `read` accepts, using the cheapest test that settles each."""
    sound = lines.str.contains(_FLAT_OBJECT)
    parsed = lines.set(sound, None).str.json_path_match("$").is_not_null()
    return (sound | parsed).scatter(_refused(lines, parsed.arg_true()), False)


def _refused(lines: pl.Series, rows: pl.Series) -> list[int]:
    """Find by halving what passed the general parser but not the quick one, such as 1e999."""
    if rows.is_empty() or read(join(lines[rows]), len(rows), {"": pl.String()}) is not None:
        return []
    if len(rows) == 1:
        return rows.to_list()
    return _refused(lines, rows[: len(rows) // 2]) + _refused(lines, rows[len(rows) // 2 :])
