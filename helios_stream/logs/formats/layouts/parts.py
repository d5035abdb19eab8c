"""Splits a line into bare, quoted and bracketed parts, and tells what each looks like."""

from typing import NamedTuple

import polars as pl

from helios_stream.logs.distinct import express
from helios_stream.logs.fields.labels import METHOD, USUAL_METHOD
from helios_stream.logs.fields.names import NAMES, column_key
from helios_stream.logs.formats import shapes

MAX_PARTS = 64  # Twice the longest stock format. What follows is not looked at.

# A quote that is never closed runs to the line's end. No bracket holds a quote, so that text before the
# request, such as a user's name, cannot swallow it.
_PIECE = rf'"{shapes.QUOTED}(?:"|\\?$)|\[[^\[\]"]*\]|\([^()"]*\)|, +(?:{shapes.ADDRESS})|\\[^ \t]|[^ \t"]'
_PART = rf"(?:(?:[A-Za-z_]+=)?{shapes.TIME}|{_PIECE})(?:{_PIECE})*"
_KEY = r"[A-Za-z_][A-Za-z0-9_.-]*"

# The first that fits is a part's look. A chain comes first, as a client may write anything at its start.
_LOOKS = {
    "dash": "-?",
    "upstreams": rf".*[ ,]{shapes.PRIVATE}[0-9.]*:[0-9]{{1,4}}",
    "chain": rf".*[ ,]{shapes.ADDRESS}",
    "status": shapes.STATUS,
    "epoch": r"[12][0-9]{9}(?:\.[0-9]+|[0-9]{3}|[0-9]{6})?",
    "zero": "0",
    "code": "[0-9]{3}",
    "integer": "[0-9]+",
    "number": r"[0-9]+(?:\.[0-9]+)?(?:[mµun]?s)?",
    "listener": shapes.LISTENER,
    "address": shapes.ADDRESS,
    "date and clock": "[0-9-]{10} [0-9:]{8}",
    "time": f"{shapes.TIME}(?: [A-Z]{{3,5}})?",
    "request": rf"{METHOD} .* HTTP/[0-9.]+|{USUAL_METHOD} (?:/|[a-z]+://).*",
    "method": USUAL_METHOD,
    "protocol": r"HTTP/[0-9](?:\.[0-9])?",
    "path": r"/.*|\*",
    "url": r"[A-Za-z][A-Za-z0-9+.-]*://.*",
    "file": r"[^ ]+\.(?:php|html?|jsp|aspx?|js|css|sock)",
    "host": shapes.HOST,
    "agent": r"[A-Za-z][\w.!+ -]*(?:/| v)v?[0-9].*|Mozilla.*",
    "level": r"(?:[a-z0-9_]*:)?(?:debug|info|notice|warn|error|crit|alert|emerg)",
    "id": r"[0-9A-Fa-f-]{16,}|https?|TLSv[0-9.]+|HIT|MISS|BYPASS|EXPIRED|STALE|UPDATING|REVALIDATED",
    "word": r"[A-Za-z]+[,:;]?",
}
_KEYED = ("timestamp", "host", "client_ip", "forwarded_for", "method", "path", "request", "status", "bytes")
_FIELD_OF_KEY = {
    column_key(name): field for field in (*_KEYED, "user_agent", "referer") for name in NAMES[field]
} | {"ua": "other"}  # In nginx's own example of timings, that is the upstream's address.


class Part(NamedTuple):
    """`key` is empty for a part without one. For `name=value` it is the field that is meant, or `other`."""

    wrap: str  # bare, quoted or bracketed
    look: str
    key: str


def without_outer_quotes(lines: pl.Series) -> pl.Series:
    """LiteSpeed can put a whole line in quotes."""
    if not lines.str.starts_with('"').any():
        return lines
    return lines.str.replace(r'^"([^"]* \[[^"]*\] "[^ ].*)"$', "${1}")


def split_parts(lines: pl.Series) -> pl.Series:
    """A list of texts for each line."""
    parts = lines.str.extract_all(_PART)
    return parts.list.head(MAX_PARTS) if (parts.list.len() > MAX_PARTS).any() else parts


def values(parts: pl.Series) -> pl.Series:
    """Without their keys, quotes and brackets."""
    text = parts.str.replace(f"^{_KEY}=", "").str.strip_suffix(",")
    value = pl.first()
    return express(
        pl.when(value.str.contains(rf'^(?:"\[{shapes.TIME}\]"|\[".*"\])$')).then(value.str.slice(2).str.head(-2))
        .when(value.str.starts_with('"')).then(value.str.strip_prefix('"').str.strip_suffix('"'))
        .when(value.str.contains(r"^(?:\[.*\]|\(.*\))$")).then(value.str.slice(1).str.head(-1))
        .otherwise(value)
    )(text)  # fmt: skip


def describe(parts: pl.Series) -> pl.Series:
    """Each part in a few words, which `read_description` takes back."""
    value, text = pl.col("value"), pl.col("text")
    wrap = (
        pl.when(text.str.contains(rf'^(?:{_KEY}=)?\[?"')).then(pl.lit("quoted"))
        .when(text.str.contains(rf"^(?:{_KEY}=)?[\[(].*[\])],?$")).then(pl.lit("bracketed"))
        .otherwise(pl.lit("bare"))
    )  # fmt: skip
    looks = (
        pl.when(value.str.contains(f"(?s)^(?:{one})$")).then(pl.lit(name)) for name, one in _LOOKS.items()
    )
    is_private = value.str.contains(f"^{shapes.PRIVATE}") & value.str.contains(f"^{shapes.ADDRESS}$")
    private = pl.when(is_private).then(pl.lit("private "))
    key = text.str.extract(f"^({_KEY})=").str.replace_all("[_-]", "").str.to_lowercase()
    field = pl.when(key.is_not_null()).then(key.replace_strict(_FIELD_OF_KEY, default="other"))
    look = private.fill_null("") + pl.coalesce(*looks, pl.lit("other"))
    frame = pl.DataFrame({"text": parts, "value": values(parts)})
    return frame.select(pl.concat_str(wrap, look, field.fill_null(""), separator="/")).to_series()


def read_description(described: str) -> list[Part]:
    """Take the descriptions of a line's parts, joined by commas."""
    return [Part(*one.split("/")) for one in described.split(",")]
