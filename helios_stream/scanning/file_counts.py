"""Counts the lines of files by window, and accounts for every line."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from helios_stream.analysis import counting
from helios_stream.analysis.cells import Cells
from helios_stream.analysis.incidents import signals
from helios_stream.logs.advice import shown
from helios_stream.logs.cautions import Cautions
from helios_stream.logs.chunks import ReadChunk, read_chunks
from helios_stream.logs.fields.names import with_sources
from helios_stream.logs.files import Chunk
from helios_stream.logs.reader import Batch, Reader
from helios_stream.settings import Settings

if TYPE_CHECKING:
    from helios_stream.scanning.file_incidents import FileIncidents, Reduced

_REJECTS_KEPT = 5


class FileCounts:
    """Call `add` once, then go through `take_windows`. Memory grows with cells, not with lines.

    The same pass feeds `incidents`. With `has_windows` false, it does nothing else.
    """

    def __init__(self, settings: Settings, incidents: "FileIncidents | None", has_windows: bool) -> None:
        self._settings, self._incidents, self._has_windows = settings, incidents, has_windows
        fields = counting.fields(settings) if has_windows else [settings.entity]
        whole = (
            signals.FIELDS
            if incidents
            else {"client_ip"} & {*with_sources(name for name in fields if name != "host")}
        )
        self._reader = Reader(settings, fields, [*whole])
        self.cautions = Cautions(settings)
        self._windows: dict[int, list[pl.DataFrame]] = defaultdict(list)
        self.accounting = dict.fromkeys(["read", "counted", "filtered", "rejected"], 0)
        self.rejects: list[str] = []  # The first few, each with its file, line and reason.
        self.latin1_file: str | None = None  # The first that is not all UTF-8.

    def add(self, chunks: Iterable[Chunk], on_progress: Callable[[], None]) -> None:
        count = partial(counting.count, settings=self._settings, dictionary=counting.new_dictionary())
        incidents = self._incidents

        def reduce(batch: Batch) -> tuple[dict[int, pl.DataFrame], "Reduced | None"]:
            windows = count(batch.requests) if self._has_windows else {}
            return windows, incidents.reduce(batch.requests) if incidents else None

        for chunk in read_chunks(chunks, self._reader, reduce):
            self._account(chunk)
            windows, reduced = chunk.result
            if incidents and reduced:
                incidents.add(reduced)
            for start, counts in windows.items():
                parts = self._windows[start]
                parts.append(counts)
                if counting.merge_is_due(list(map(len, parts))):
                    parts[:] = [counting.merge(parts, self._settings)]
            on_progress()

    def take_windows(self) -> Iterator[tuple[int, Cells]]:
        """Yield each window's start and cells, in time order. The next is added up in the meantime."""
        starts = sorted(self._windows)
        with ThreadPoolExecutor(1) as pool:
            coming = deque(pool.submit(self._cells, start) for start in starts[:1])
            for index, start in enumerate(starts, 1):
                coming.extend(pool.submit(self._cells, later) for later in starts[index : index + 1])
                yield start, coming.popleft().result()

    def _account(self, chunk: ReadChunk[Any]) -> None:
        batch = chunk.batch
        self.cautions.note(batch)
        if chunk.lines.has_latin1:
            self.latin1_file = self.latin1_file or chunk.name
        for name, count in batch.accounting.items():
            self.accounting[name] += count
        for line, reason, text in batch.rejects.head(_REJECTS_KEPT - len(self.rejects)).iter_rows():
            self.rejects.append(f"{shown(chunk.name)}:{chunk.first_line + line}: {reason}: {shown(text)}")

    def _cells(self, start: int) -> Cells:
        return counting.to_cells(self._windows.pop(start), self._settings)
