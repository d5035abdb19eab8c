"""Reads lines as Helios does, and gives plain values to compare."""

import json

from helios_stream import Settings
from helios_stream.analysis.records import iso
from helios_stream.logs.lines import split_lines
from helios_stream.logs.reader import Reader

CORE = ("host", "client_ip", "method", "path", "status", "user_agent")


def to_bytes(lines):
    if not isinstance(lines, list | tuple):
        lines = [lines]
    texts = [json.dumps(line) if isinstance(line, dict) else line for line in lines]
    return b"".join((text if isinstance(text, bytes) else text.encode()) + b"\n" for text in texts)


def read_batch(lines, fields=CORE, **settings):
    return Reader(Settings(**settings), fields).read(split_lines(to_bytes(lines)))


def read(lines, fields=CORE, **settings):
    """The requests, each with its time and labels. No line may be rejected."""
    batch = read_batch(lines, fields, **settings)
    assert batch.rejects.rows() == []
    return [
        {"time": iso(row["#time"])} | {field: row[field] for field in fields}
        for row in batch.requests.iter_rows(named=True)
    ]


def label(field, settings=None, **event):
    """One field's label, for a native event."""
    return read({"timestamp": 1772619300, "referer": "-", **event}, [field], **(settings or {}))[0][field]
