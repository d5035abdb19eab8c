"""Imperva's logs in Common Event Format: a header, and then `key=value` pairs in any order."""

import polars as pl

from helios_stream.logs.formats.text.parser import TextFormat

# The lines that Imperva puts at the top of a file.
PREAMBLE = r"(?:accountId|configId|checksum|format|startTime|endTime):[^ ]*$|\|==\|$"

# A value runs to the next key. An equals sign in a value is escaped, so no client can add a key.
_NEXT_KEY = r"(?: +[A-Za-z][A-Za-z0-9_]*=|$)"


def _value(key: str) -> pl.Expr:
    return pl.col("pairs").str.extract(rf"(?:^| )(?i:{key})=(.*?){_NEXT_KEY}")


def _unescaped(column: pl.Series) -> pl.Series:
    return column.str.replace_all(r"\\([=\\|])", "${1}")


_KEYS = {
    "timestamp": "start",
    "client_ip": "src",
    "forwarded_for": "xff",
    "method": "requestMethod",
    "query": "qstr",
    "status": "cn1",
    "bytes": "in",
    "user_agent": "requestClientApplication",
    "referer": "ref",
    "country": "ccode",
}
IMPERVA = TextFormat(
    "imperva",
    [r"[^|]*\|(?:(?:[^|\\]|\\.)*\|){6}(?P<pairs>.*)"],
    gate=r"^[^\x22\[]{0,80}CEF:[01]\|(?i:incapsula|imperva)",
    derived={field: _value(key) for field, key in _KEYS.items()}
    | {
        # `request` is the host and the path.
        "host": pl.coalesce(_value("sourceServiceName"), _value("request").str.extract("^([^/]+)")),
        "path": _value("request").str.replace("^[^/]*/?", "/"),
        "blocked": _value("act").str.contains("^REQ_(?:BLOCKED|CHALLENGE)").cast(pl.String),
    },
    decode=_unescaped,
)
