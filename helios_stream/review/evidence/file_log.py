"""Log files, read again for evidence."""

import time
from collections.abc import Iterator, Sequence
from functools import partial

from helios_stream.logs.chunks import read_chunks
from helios_stream.logs.files import Chunk, LogFiles
from helios_stream.logs.spool import Spool
from helios_stream.review.evidence.collector import Collector


class FileLog:
    """Files that can be gone through twice. What comes from a pipe is spooled the first time.

    The caller closes it.
    """

    def __init__(self, files: LogFiles, paths: Sequence[str]) -> None:
        self._files, self._paths = files, paths
        self._spool: Spool | None = None
        self._spooled: list[tuple[str, int, bool]] = []

    def first_pass(self) -> Iterator[Chunk]:
        self._spool = Spool() if self._files.bytes_total is None else None
        for chunk in self._files:
            if self._spool:
                self._spooled.append((chunk.name, self._spool.put(chunk.data), chunk.is_first))
            yield chunk

    def collect(self, collector: Collector, limit_s: float) -> None:
        """Lines may be in any order, so all are read unless the time runs out."""
        if not (collector.windows or collector.subjects):
            return
        deadline, files = time.monotonic() + limit_s, LogFiles(self._paths)

        def in_time() -> Iterator[Chunk]:
            for number, chunk in enumerate(self._again(self._spool) if self._spool else files):
                if number and time.monotonic() > deadline:
                    collector.note_gap(None, f"Reading stopped at the time limit of {limit_s:.0f} s.")
                    return
                yield chunk

        for chunk in read_chunks(in_time(), collector.reader, lambda _: None):
            collector.add(chunk.batch, chunk.lines, partial(_source, chunk.name, chunk.first_line))
        for damage in files.damage or self._files.damage:
            collector.note_gap(None, damage)

    def close(self) -> None:
        if self._spool:
            self._spool.close()

    def _again(self, spool: Spool) -> Iterator[Chunk]:
        return (Chunk(name, spool.get(number), is_first) for name, number, is_first in self._spooled)


def _source(name: str, first_line: int, line: int) -> str:
    return f"{name.encode(errors='replace').decode()}:{first_line + line}"
