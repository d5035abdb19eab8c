"""Counts the lines of files by window, and accounts for every line."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import polars as pl

from helios_stream.analysis import counting
from helios_stream.analysis.alerts import Patterns, roll_up_each
from helios_stream.analysis.cells import UNKNOWN, Cells
from helios_stream.analysis.incidents import signals
from helios_stream.logs.advice import shown
from helios_stream.logs.cautions import Cautions
from helios_stream.logs.chunks import ReadChunk, read_chunks
from helios_stream.logs.fields.names import with_sources
from helios_stream.logs.files import Chunk
from helios_stream.logs.reader import Batch, Reader
from helios_stream.logs.shelf import pack
from helios_stream.review.evidence.fields import FIELDS_FOR_EVIDENCE
from helios_stream.scanning.file_incidents import FileIncidents, Reduced
from helios_stream.scanning.kept_requests import KeptRequests
from helios_stream.settings import Settings

_REJECTS_KEPT = 5
_ROWS_AT_ONCE = 30_000  # Of small windows. Their patterns then fit the processor's cache.


class FileCounts:
    """Call `add` once, then go through `take_windows`. Memory grows with cells, not with lines.

    The same pass feeds `incidents` and `kept`. With `has_windows` false, it does nothing else.
    """

    def __init__(
        self,
        settings: Settings,
        incidents: FileIncidents | None,
        kept: KeptRequests | None,
        has_windows: bool,
    ) -> None:
        self._settings, self._has_windows = settings, has_windows
        self._incidents, self._kept = incidents, kept
        fields = counting.fields(settings) if has_windows or kept else [settings.entity]
        whole = [*signals.FIELDS] * bool(incidents) + [*FIELDS_FOR_EVIDENCE] * bool(kept)
        # A CDN's edges call for a caution if a label comes from the client's address.
        by_address = {"client_ip"} & {*with_sources(name for name in fields if name != "host")}
        self._reader = Reader(settings, fields, whole, spare=[*by_address])
        self.cautions = Cautions(settings)
        self._windows: dict[int, list[pl.DataFrame]] = defaultdict(list)
        self.accounting = dict.fromkeys(["read", "counted", "filtered", "rejected"], 0)
        self.unknown = Counter(dict.fromkeys(fields if has_windows else [], 0))  # Requests, for each field.
        self.rejects: list[str] = []  # The first few, each with its file, line and reason.
        self.latin1_file: str | None = None  # The first that is not all UTF-8.

    def add(self, chunks: Iterable[Chunk], on_progress: Callable[[], None]) -> None:
        count = partial(counting.count, settings=self._settings, dictionary=counting.new_dictionary())
        incidents, kept = self._incidents, self._kept

        def reduce(batch: Batch) -> tuple[dict[int, pl.DataFrame], Reduced | None, bytes | None]:
            windows = count(batch.requests) if self._has_windows else {}
            reduced = incidents.reduce(batch.requests) if incidents else None
            return windows, reduced, pack(batch.with_text()) if kept else None

        for chunk in read_chunks(chunks, self._reader, reduce):
            self._account(chunk)
            windows, reduced, packed = chunk.result
            if incidents and reduced:
                incidents.add(reduced)
            if kept and packed:
                kept.add(chunk.name, chunk.first_line, packed)
            for start, counts in windows.items():
                parts = self._windows[start]
                parts.append(counts)
                if counting.merge_is_due(list(map(len, parts))):
                    parts[:] = [counting.merge(parts, self._settings)]
            on_progress()

    @property
    def windows(self) -> int:
        """How many are still to be taken."""
        return len(self._windows)

    def take_windows(self) -> Iterator[tuple[int, Cells, Patterns | None]]:
        """Yield each window's start, its cells and perhaps its patterns, in time order."""
        for starts in self._stretches():
            windows = [self._windows.pop(start) for start in starts]
            if len(starts) == 1:
                yield starts[0], counting.to_cells(windows.pop(), self._settings), None
            else:
                cells = counting.small_to_cells(windows, self._settings)
                yield from zip(starts, cells, roll_up_each(cells), strict=True)

    def _stretches(self) -> list[list[int]]:
        """Small windows that follow each other go together."""
        stretches: list[list[int]] = []
        room = 0
        for start, parts in sorted(self._windows.items()):
            is_small, rows = counting.is_small(parts, self._settings), sum(map(len, parts))
            if not is_small or rows > room:
                stretches.append([])
                room = _ROWS_AT_ONCE if is_small else 0
            stretches[-1].append(start)
            room -= rows
        return stretches

    def _account(self, chunk: ReadChunk[Any]) -> None:
        batch = chunk.batch
        self.cautions.note(batch)
        self.unknown.update({field: int((batch.requests[field] == UNKNOWN).sum()) for field in self.unknown})
        if chunk.lines.has_latin1:
            self.latin1_file = self.latin1_file or chunk.name
        for name, count in batch.accounting.items():
            self.accounting[name] += count
        for line, reason, text in batch.rejects.head(_REJECTS_KEPT - len(self.rejects)).iter_rows():
            self.rejects.append(f"{shown(chunk.name)}:{chunk.first_line + line}: {reason}: {shown(text)}")
