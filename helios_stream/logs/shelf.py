"""Tables that are put aside: in memory while there is room, and then on disk."""

from collections.abc import Iterator

import polars as pl

from helios_stream.logs.spool import Spool

Packed = pl.DataFrame | bytes


class Shelf:
    """Pass each table through `pack`, on any thread, and `add` the results. They come back in that order.

    The caller closes it.
    """

    def __init__(self, held_bytes: int) -> None:
        self._room = float(held_bytes)
        self._tables: list[pl.DataFrame | int] = []  # Or a number in the spool.
        self._spool: Spool | None = None

    def pack(self, table: pl.DataFrame) -> Packed:
        return table if self._room > 0 else _to_bytes(table)

    def add(self, packed: Packed) -> None:
        if isinstance(packed, bytes):
            self._tables.append(self._put(packed))
        else:
            self._tables.append(packed)
            self._room -= packed.estimated_size()

    def __iter__(self) -> Iterator[pl.DataFrame]:
        for table in self._tables:
            yield pl.read_ipc(self.spool.get(table)) if isinstance(table, int) else table

    @property
    def spool(self) -> Spool:
        self._spool = self._spool or Spool()
        return self._spool

    def move_to_disk(self) -> None:
        """A process that inherits the spool's file can then use a pickled copy."""
        for at, table in enumerate(self._tables):
            if not isinstance(table, int):
                self._tables[at] = self._put(_to_bytes(table))

    def close(self) -> None:
        self._tables = []
        if self._spool:
            self._spool.close()

    def _put(self, packed: bytes) -> int:
        return self.spool.put(packed, compress=False)


def _to_bytes(table: pl.DataFrame) -> bytes:
    return table.write_ipc(None, compression="zstd").getvalue()
