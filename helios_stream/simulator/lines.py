"""Simulated events as log lines."""

from io import BytesIO

import polars as pl

from helios_stream.errors import SettingsError

FORMATS = ("json", "combined")


def render(frame: pl.DataFrame, format: str = "json") -> bytes:
    """Write a batch as native JSON or as vhost combined lines. The `attack` column is left out."""
    lines = BytesIO()
    if format == "json":
        time = pl.col("timestamp").dt.replace_time_zone(None).dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ")
        frame.drop("attack", strict=False).with_columns(time).write_ndjson(lines)
    elif format == "combined":
        time = pl.col("timestamp").dt.replace_time_zone(None).dt.strftime("%d/%b/%Y:%H:%M:%S +0000")
        fields = ["host", "client_ip", "timestamp", "method", "path", "status", "bytes"]
        referer = pl.col("referer").fill_null("-") if "referer" in frame.columns else pl.lit("-")
        line = pl.format(
            '{}:443 {} - - [{}] "{} {} HTTP/1.1" {} {} "{}" "{}"', *fields, referer, "user_agent"
        )
        frame.with_columns(time).select(line).write_csv(lines, include_header=False, quote_style="never")
    else:
        raise SettingsError(f"The simulator cannot write {format!r}. Choose from {', '.join(FORMATS)}.")
    return lines.getvalue()
