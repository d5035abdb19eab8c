"""The windows of a scan, kept on disk for the report."""

from collections.abc import Iterable, Iterator, Sequence

import orjson

from helios_stream.analysis.records import ClosedWindow
from helios_stream.analysis.summary import summarise
from helios_stream.logs.spool import Spool
from helios_stream.review.archive.base import Archive
from helios_stream.review.archive.index import Part, Row
from helios_stream.settings import Settings


class ScanArchive(Archive):
    """The caller closes it."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings, self._spool = settings, Spool()

    def keep(self, windows: Iterable[ClosedWindow]) -> Iterator[ClosedWindow]:
        """Hand the windows on. They can be looked up once the last has passed."""
        for closed in windows:
            for value in map(orjson.dumps, closed.records):
                self._index.add_row(Row.of(value, self._spool.put(value), 0))
            for value in map(orjson.dumps, summarise(closed.start, closed, self._settings, {})):
                self._index.add_part(Part.of(value, self._spool.put(value), 0))
            yield closed
        self._publish()

    def close(self) -> None:
        self._spool.close()

    def _fetch_records(self, places: Sequence[int]) -> list[bytes]:
        return list(map(self._spool.get, places))

    _fetch_parts = _fetch_records
