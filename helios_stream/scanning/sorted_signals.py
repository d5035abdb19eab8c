"""Puts the signals of files in order, whatever order the lines came in, within a fixed amount of memory."""

from collections import deque
from collections.abc import Iterator

import polars as pl

from helios_stream.analysis.incidents.signals import ORDER, add_up
from helios_stream.logs.shelf import pack
from helios_stream.logs.spool import Spool

RUN_ROWS = 500_000  # Some 150 MB. More than that is sorted and put aside on disk.
_PIECES = 64  # Of a run. One piece of each run is in memory while they are merged.


class SortedSignals:
    """Call `add` for every table, then go through `take` once."""

    def __init__(self, run_rows: int = RUN_ROWS) -> None:
        self._run_rows = run_rows
        self._parts: list[pl.DataFrame] = []
        self._runs: list[deque[int]] = []  # Each piece's number in the spool.
        self._spool: Spool | None = None

    def add(self, signals: pl.DataFrame) -> None:
        self._parts.append(signals)
        if sum(map(len, self._parts)) >= self._run_rows:
            self._put_aside()

    def take(self) -> Iterator[pl.DataFrame]:
        """Yield tables of whole steps, by entity and then by time."""
        if self._spool is None:
            yield from [add_up(self._parts)] if self._parts else []
            return
        try:
            self._put_aside()
            yield from self._merge(self._spool)
        finally:
            self._spool.close()

    def _put_aside(self) -> None:
        if not any(map(len, self._parts)):
            return
        self._spool = spool = self._spool or Spool()
        run, self._parts = add_up(self._parts).sort(ORDER), []
        pieces = run.iter_slices(max(self._run_rows // _PIECES, 1))
        self._runs.append(deque(spool.put(pack(piece)) for piece in pieces))

    def _merge(self, spool: Spool) -> Iterator[pl.DataFrame]:
        """Always read on in the run that is furthest behind. What lies before its place is complete."""
        places: dict[int, tuple[str, int] | tuple[()]] = dict.fromkeys(range(len(self._runs)), ())
        parts: list[pl.DataFrame] = []
        new_rows = 0
        while places:
            behind = min(places, key=places.__getitem__)
            parts.append(piece := pl.read_ipc(spool.get(self._runs[behind].popleft())))
            places[behind], new_rows = piece.select(ORDER).row(-1), new_rows + len(piece)
            if not self._runs[behind]:
                del places[behind]
            if places and new_rows >= self._run_rows // 2 and (place := min(places.values())):
                entity, step = pl.col("entity"), pl.col("step")
                is_complete = (entity < place[0]) | ((entity == place[0]) & (step < place[1]))
                signals = add_up(parts)
                parts, new_rows = [signals.filter(~is_complete)], 0
                yield signals.filter(is_complete)
        yield add_up(parts)
