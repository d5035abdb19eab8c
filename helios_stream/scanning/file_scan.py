"""`scan`: the pipeline's analysis on files, without Kafka."""

import os
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import polars as pl

from helios_stream.analysis import counting
from helios_stream.analysis.alerts import LEARNING_WINDOWS, History
from helios_stream.analysis.cells import UNKNOWN, Cells
from helios_stream.analysis.records import Closed, close_window
from helios_stream.errors import HeliosError
from helios_stream.logs.advice import FORMAT_ADVICE, field_advice, shown
from helios_stream.logs.chunks import ReadChunk, read_chunks
from helios_stream.logs.fields.names import KNOWN
from helios_stream.logs.files import Chunk, LogFiles, find_files
from helios_stream.logs.reader import Reader
from helios_stream.scanning.verdict_file import VerdictFile
from helios_stream.settings import Settings, suggest

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_REJECTS_KEPT = 5
_NEARLY_ALL = 0.95


class FileScan:
    """Call `count`, then go through `close_windows` once. Memory grows with cells, not with lines."""

    def __init__(self, paths: Paths, settings: Settings) -> None:
        self.settings = settings
        self.paths = find_files([paths] if isinstance(paths, str | os.PathLike) else paths)
        self.files = LogFiles(self.paths)
        self.verdicts = VerdictFile(settings.verdicts).all()
        self.accounting = dict.fromkeys(["read", "counted", "filtered", "rejected"], 0)
        self.rejects: list[str] = []  # The first few, each with its file, line and reason.
        self._reader = Reader(settings, counting.fields(settings))
        self._windows: dict[int, list[pl.DataFrame]] = defaultdict(list)
        self._unknown: Counter[str] = Counter()
        self._most_entities = self._assessed = 0
        self._has_value = False
        self._latin1: str | None = None

    def count(
        self, on_progress: Callable[[], None] = lambda: None, chunks: Iterable[Chunk] | None = None
    ) -> None:
        """`chunks` stand in for `files`, for a caller that looks at them on their way."""
        count = partial(counting.count, settings=self.settings, dictionary=counting.new_dictionary())
        for chunk in read_chunks(chunks or self.files, self._reader, lambda batch: count(batch.requests)):
            self._account(chunk)
            for start, counts in chunk.result.items():
                parts = self._windows[start]
                parts.append(counts)
                if counting.merge_is_due(list(map(len, parts))):
                    parts[:] = [counting.merge(parts, self.settings)]
            on_progress()
        if self.accounting["read"] == self.accounting["rejected"] and (self.rejects or self.files.damage):
            first = (
                [f"No line is a request. The first is {self.rejects[0]}", FORMAT_ADVICE]
                if self.rejects
                else []
            )
            raise HeliosError("\n".join([*self.files.damage, *first]))

    def close_windows(self) -> Iterator[Closed]:
        history = History(max_entities=self.settings.max_entities)
        starts = sorted(self._windows)
        # While one window closes, the next is added up.
        with ThreadPoolExecutor(1) as pool:
            coming = deque(pool.submit(self._cells, start) for start in starts[:1])
            for index, start in enumerate(starts, 1):
                coming.extend(pool.submit(self._cells, later) for later in starts[index : index + 1])
                closed = close_window(start, coming.popleft().result(), history, self.verdicts, self.settings)
                self._assessed += sum(
                    record["requests"] for record in closed.records if not record["learning"]
                )
                yield closed

    def warnings(self) -> list[str]:
        """What the user should know about the records. Ask after the windows have closed."""
        counted, entity = self.accounting["counted"], self.settings.entity
        if not counted:
            return ["Every request was filtered out." if self.accounting["read"] else "The input is empty."]
        found = [
            f"{field} is unknown for {requests / counted:.0%} of requests. {field_advice(field)}"
            for field, requests in self._unknown.items()
            if requests >= _NEARLY_ALL * counted
        ]
        if self._assessed <= (1 - _NEARLY_ALL) * counted:
            found.append(
                f"Few or no alerts were possible, as each {entity} learns for its first {LEARNING_WINDOWS} "
                "windows. Give more of the log, or a shorter --window."
            )
        if self.settings.exclude and not self.accounting["filtered"]:
            names = {one.partition("=")[0] for one in self.settings.exclude} - {*KNOWN}
            found.append(
                "--exclude matched no request." + "".join(suggest(name, KNOWN) for name in sorted(names))
            )
        if self._latin1:
            found.append(
                f"{shown(self._latin1)} has bytes that are not UTF-8, which were read as Latin-1. "
                "If it is in another code page, convert it with iconv."
            )
        if not self._has_value:
            found.append(f"{self.settings.summed} is missing or 0 in every request. Check --metric.")
        if self._most_entities == 1:
            found.append(
                f"There is a single {entity}, so every distance is 0 and recommendations only list its "
                "largest combinations. Alerts serve this case: they compare it with its own past."
            )
        return found

    def _account(self, chunk: ReadChunk[dict[int, pl.DataFrame]]) -> None:
        batch = chunk.batch
        if chunk.lines.has_latin1:
            self._latin1 = self._latin1 or chunk.name
        for name, count in batch.accounting.items():
            self.accounting[name] += count
        for line, reason, text in batch.rejects.head(_REJECTS_KEPT - len(self.rejects)).iter_rows():
            self.rejects.append(f"{shown(chunk.name)}:{chunk.first_line + line}: {reason}: {shown(text)}")

    def _cells(self, start: int) -> Cells:
        """Take a window's cells, and note what `warnings` needs to know of them."""
        cells = counting.to_cells(self._windows.pop(start), self.settings)
        self._most_entities = max(self._most_entities, len(cells.entity_names))
        self._has_value |= bool(cells.value.any())
        unknown = {category: cells.matching({category: UNKNOWN}) for category in cells.categories}
        for field, mask in ({self.settings.entity: cells.matching({}, UNKNOWN)} | unknown).items():
            self._unknown[field] += int(cells.requests[mask].sum())
        return cells
