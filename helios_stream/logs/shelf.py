"""Tables that are put aside, compressed: in memory while there is room, and then on disk."""

from collections.abc import Iterator

import polars as pl

from helios_stream.logs.spool import Spool


def pack(table: pl.DataFrame) -> bytes:
    """It gets text of its own. As a view, a few rows would keep all the lines that they came from."""
    return table.write_ipc(None, compression="zstd", compat_level=pl.CompatLevel.oldest()).getvalue()


class Shelf:
    """`pack` each table, on any thread, and `add` it. They come back in that order. The caller closes it."""

    def __init__(self, held_bytes: int) -> None:
        self._room = held_bytes
        self._tables: list[bytes | int] = []  # Or a number in the spool.
        self._spool: Spool | None = None

    def add(self, packed: bytes) -> None:
        self._room -= len(packed)
        self._tables.append(packed if self._room >= 0 else self.spool.put(packed))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (pl.read_ipc(self.spool.get(one) if isinstance(one, int) else one) for one in self._tables)

    @property
    def spool(self) -> Spool:
        self._spool = self._spool or Spool()
        return self._spool

    def move_to_disk(self) -> None:
        """A process that inherits the spool's file can then use a pickled copy."""
        for at, table in enumerate(self._tables):
            if isinstance(table, bytes):
                self._tables[at] = self.spool.put(table)

    def close(self) -> None:
        self._tables = []
        if self._spool:
            self._spool.close()
