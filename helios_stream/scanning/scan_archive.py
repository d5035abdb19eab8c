"""The windows of a scan, kept for the report."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import orjson

from helios_stream.analysis.records import ClosedWindow
from helios_stream.analysis.summary import summarise
from helios_stream.logs.spool import Spool
from helios_stream.logs.zstd import zstd
from helios_stream.review.archive.base import Archive
from helios_stream.review.archive.index import Part, Row, Totals
from helios_stream.settings import Settings

_HELD_CELLS = 1_000_000  # This many cells take about 70 MB of memory.
_CELLS_OF_A_RECORD = 30  # A record takes as much memory as this many cells.


class ScanArchive(Archive):
    """Windows stay in memory while there is room, and are ranked only if they are looked at.

    The caller closes it.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings, self._spool = settings, Spool()
        self._room = _HELD_CELLS
        # For each record or summary that stays in memory, a function that encodes it. Their places are -1, -2
        # and so on. Any other place is in the spool.
        self._held: list[Callable[[], bytes]] = []

    def keep(self, windows: Iterable[ClosedWindow]) -> Iterator[ClosedWindow]:
        """Keep each window and yield it. Look-ups work only after the last window has been yielded."""
        for closed in windows:
            records = closed.unranked
            self._room -= len(closed.cells) + _CELLS_OF_A_RECORD * len(records)
            for number, record in enumerate(records):
                place = self._put(partial(_record, closed, number))
                self._index.add_row(Row.of(orjson.dumps(record), place, 0))
            requests, alerts = (
                sum(one["requests"] for one in records),
                sum(len(one["alerts"]) for one in records),
            )
            totals = Totals(closed.end, len(records), requests, alerts, incomplete=False)
            place = self._put(partial(_summary, closed, self._settings))
            self._index.add_part(Part(closed.start, 0, place, 0, totals, array("q")))
            yield closed
        self._publish()

    def close(self) -> None:
        self._spool.close()

    def _put(self, make: Callable[[], bytes]) -> int:
        if self._room < 0:
            return self._spool.put(zstd.compress(make(), 1))
        self._held.append(make)
        return -len(self._held)

    def _get(self, place: int) -> bytes:
        return self._held[-place - 1]() if place < 0 else zstd.decompress(self._spool.get(place))

    def _fetch_records(self, places: Sequence[int]) -> list[bytes]:
        return list(map(self._get, places))

    _fetch_parts = _fetch_records


def _record(closed: ClosedWindow, number: int) -> bytes:
    return orjson.dumps(closed.records[number])


def _summary(closed: ClosedWindow, settings: Settings) -> bytes:
    return orjson.dumps(summarise(closed.start, closed, settings, {}))
