"""Searches log files for evidence."""

import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import polars as pl

from helios_stream.logs.chunks import read_chunks
from helios_stream.logs.reader import Batch
from helios_stream.review.evidence.collector import Collector
from helios_stream.scanning.file_scan import FileScan
from helios_stream.scanning.kept_requests import Located
from helios_stream.settings import Settings

# Requests are searched in groups of about this many, as a search for incidents' requests costs a tenth of a
# second however few there are.
_ROWS_AT_ONCE = 250_000
# A group also has at most this many parts, as a part with few requests may still keep a whole chunk of lines
# in memory.
_PARTS_AT_ONCE = 16


class FileLog:
    """Uses the requests that the scan kept. If the scan was not set to keep them, it reads the files."""

    def __init__(self, scan: FileScan) -> None:
        self._scan = scan

    def settings(self, start: int | None = None) -> Settings:
        return self._scan.settings

    def collect(self, collector: Collector, limit_s: float) -> None:
        """Give the collector every request, as lines may be in any order. Stop after `limit_s` seconds."""
        if not (collector.windows or collector.subjects):
            return
        deadline = time.monotonic() + limit_s

        def in_time() -> Iterator[Located]:
            for number, part in enumerate(self._scan.kept or self._read(collector)):
                if number and time.monotonic() > deadline:
                    collector.note_gap(None, f"Reading stopped at the time limit of {limit_s:.0f} s.")
                    return
                yield part

        for parts in _in_groups(in_time()):
            collector.add(pl.concat(part.requests for part in parts), partial(_source, parts))
        for damage in self._scan.files.damage:
            collector.note_gap(None, damage)

    def _read(self, collector: Collector) -> Iterator[Located]:
        for chunk in read_chunks(self._scan.files, collector.reader, Batch.with_text):
            yield Located(chunk.name, chunk.first_line, chunk.result)


def _in_groups(parts: Iterable[Located]) -> Iterator[list[Located]]:
    group: list[Located] = []
    rows = 0
    for part in parts:
        group.append(part)
        if (rows := rows + len(part.requests)) >= _ROWS_AT_ONCE or len(group) >= _PARTS_AT_ONCE:
            yield group
            group, rows = [], 0
    if group:
        yield group


def _source(parts: Sequence[Located], row: int) -> str:
    for name, first_line, requests in parts:
        if row < len(requests):
            return f"{name.encode(errors='replace').decode()}:{first_line + requests['#line'][row]}"
        row -= len(requests)
    raise IndexError(row)
