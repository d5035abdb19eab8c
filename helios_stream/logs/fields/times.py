"""Timestamps, in their many spellings, to epoch seconds. The machine's zone and locale play no part."""

import re

import polars as pl

from helios_stream.logs.distinct import express, per_distinct

_LAST_S = 253_370_764_800  # The year 9999.
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: f"{number:02}" for number, name in enumerate(_MONTH_NAMES, 1)}

_CLOCK = r"(?P<H>[0-9]{1,2}):(?P<M>[0-9]{2})(?::(?P<S>[0-9]{2})(?:[.,][0-9]+)?)?"
_ZONE = r" ?(?P<zone>(?:z|utc|gmt)?[+-][0-9]{2}(?::?[0-9]{2})?|z|utc|gmt)?"
_SPELLINGS = [
    # ISO 8601. Go and Java may add the zone's name after its offset.
    rf"(?P<y>[0-9]{{4}})[-/](?P<m>[0-9]{{2}})[-/](?P<d>[0-9]{{2}})(?:[t\s_]+{_CLOCK})?{_ZONE}",
    # Common Log Format, and the dates of HTTP.
    rf"(?:[a-z]{{3}}, )?(?P<d>[0-9]{{1,2}})[/ -](?P<m>[a-z]{{3}})[/ -](?P<y>[0-9]{{4}})[: ]{_CLOCK}{_ZONE}",
    # C's ctime.
    rf"[a-z]{{3}} (?P<m>[a-z]{{3}}) +(?P<d>[0-9]{{1,2}}) {_CLOCK} (?P<y>[0-9]{{4}}){_ZONE}",
    # ISO 8601 without separators.
    r"(?P<y>(?:19|20)[0-9]{2})(?P<m>[0-9]{2})(?P<d>[0-9]{2})"
    rf"t?(?P<H>[0-9]{{2}})(?P<M>[0-9]{{2}})(?P<S>[0-9]{{2}})(?:[.,][0-9]+)?{_ZONE}",
]
# Short cuts for what servers write, at a fifth of the cost: the shape, and how its fixed start is read.
_SIXTY = "[0-5][0-9]"
_USUAL = (
    (
        rf"^[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}T{_SIXTY}:{_SIXTY}:{_SIXTY}(?:\.[0-9]{{1,9}})?"
        rf"(?:Z|[+-][01][0-9]:{_SIXTY})$",
        "%Y-%m-%dT%H:%M:%S",
        len("2026-03-04T10:15:00"),
    ),
    (
        rf"^[0-9]{{2}}/(?:{'|'.join(map(str.title, _MONTH_NAMES))})/[0-9]{{4}}(?::{_SIXTY}){{3}} "
        rf"[+-][01][0-9]{_SIXTY}$",
        "%d/%b/%Y:%H:%M:%S",
        len("04/Mar/2026:10:15:00"),
    ),
)
_ZONE_AS_NUMBER = pl.first().str.replace(":", "").str.extract("([+-][0-9]{4})$").cast(pl.Int64).fill_null(0)
AMBIGUOUS = r"^\s*[0-9]{1,2}[/.-][0-9]{1,2}[/.-][0-9]{2,4}\b"
# A spreadsheet counts days, and cuts a long number to six digits. Taken for seconds, the days of the years
# 2000 to 2100 are all 1 January 1970, and the six digits are up to three hours out.
FROM_A_SPREADSHEET = (
    r"^\s*(?:(?:3[6-9]|[4-6][0-9]|7[0-3])[0-9]{3}(?:[.,][0-9]+)?|[0-9](?:[.,][0-9]{1,5})?E\+[0-9]{2})\s*$"
)


def to_seconds(text: pl.Series, zone: str) -> pl.Series:
    """Null where the text is no time from 1970 to 9998. `zone` is for times that state none."""
    seconds = pl.repeat(None, len(text), dtype=pl.Int64, eager=True).alias(text.name)
    for shape, spelling, chars in _USUAL:
        if seconds.has_nulls() and (fits := text.str.contains(shape)).any():
            seconds = seconds.fill_null(
                _usual(text if fits.all() else text.set(~fits, None), spelling, chars)
            )
    if seconds.has_nulls():
        others = text.set(seconds.is_not_null(), None)
        seconds = seconds.fill_null(per_distinct(others, lambda distinct: _other_spellings(distinct, zone)))
    return seconds.set(~seconds.is_between(0, _LAST_S), None)


def _usual(text: pl.Series, spelling: str, chars: int) -> pl.Series:
    local = text.str.head(chars).str.to_datetime(spelling, time_unit="ms", strict=False, cache=False)
    if text.str.ends_with("Z").all():
        return local.dt.epoch("s")
    zone = per_distinct(text.str.tail(len("+01:00")), express(_ZONE_AS_NUMBER))
    return local.dt.epoch("s") - zone.sign() * (zone.abs() // 100 * 3600 + zone.abs() % 100 * 60)


def _other_spellings(text: pl.Series, zone: str) -> pl.Series:
    seconds = text.str.to_datetime("%+", time_unit="ms", strict=False, cache=False).dt.epoch("ms") // 1000
    # ModSecurity 2 doubles the minus of a zone.
    text = text.str.strip_chars(" \t[]").str.to_lowercase().str.replace(" --", " -", literal=True)
    seconds = seconds.fill_null(_epoch(text))
    for spelling in _SPELLINGS:
        if not seconds.has_nulls():
            break
        rest = text.set(seconds.is_not_null(), None)
        rest = rest.str.replace(r"([+-][0-9:]{4,5})(?: [a-z]{3,5}| [+-][0-9]+|\[.*)$", "${1}")
        seconds = seconds.fill_null(_calendar(rest.str.extract_groups(f"^{spelling}$").struct.unnest(), zone))
    return seconds


def _epoch(text: pl.Series) -> pl.Series:
    """The size of the number tells its unit, from seconds to nanoseconds."""
    value = pl.first()
    plain = value.str.extract(r"^([0-9]{1,19})(?:[.,][0-9]*)?$").cast(pl.Int64, strict=False)
    scientific = value.str.extract(r"^([0-9.]+e\+?[0-9]+)$").cast(pl.Float64, strict=False)
    number = pl.coalesce(plain, scientific.cast(pl.Int64, strict=False))
    seconds = (
        pl.when(value < 10**11).then(value)
        .when(value.is_between(19 * 10**12, 21 * 10**12)).then(None)  # A date, such as 20260304101500.
        .when(value < 10**14).then(value // 10**3)
        .when(value < 10**17).then(value // 10**6)
        .otherwise(value // 10**9)
    )  # fmt: skip
    return text.to_frame("time").select(number).select(seconds).to_series()


def _calendar(parts: pl.DataFrame, zone: str) -> pl.Series:
    clock = (pl.col(name).fill_null("0").str.zfill(2) for name in "HMS")
    spelled = pl.format(
        "{}-{}-{} {}:{}:{}", "y", pl.col("m").replace(_MONTHS), pl.col("d").str.zfill(2), *clock
    )
    parts = parts.with_columns(
        local=spelled.str.to_datetime("%Y-%m-%d %H:%M:%S", time_unit="ms", strict=False)
    )

    is_offset = zone == "UTC" or re.match("[+-]", zone)
    stated = pl.col("zone").fill_null(zone) if is_offset else pl.col("zone")
    digits = stated.str.replace_all("[^0-9]", "").str.pad_end(4, "0").cast(pl.Int64)
    offset = (digits // 100 * 3600 + digits % 100 * 60) * pl.when(stated.str.contains("-")).then(
        -1
    ).otherwise(1)
    seconds: pl.Expr = pl.when(digits < 2400).then(pl.col("local").dt.epoch("s") - offset)
    if not is_offset:
        # A repeated hour is read as its first pass, and a skipped one by the offset before it.
        def in_zone(hours_back: int) -> pl.Expr:
            local = pl.col("local") - pl.duration(hours=hours_back, time_unit="ms")
            placed = local.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
            return placed.dt.epoch("s") + hours_back * 3600

        seconds = pl.when(stated.is_null()).then(pl.coalesce(in_zone(0), in_zone(24))).otherwise(seconds)
    return parts.select(seconds).to_series()
