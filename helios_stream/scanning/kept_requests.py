"""The requests of a scan, kept for their evidence so that the log is read only once."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from helios_stream.logs.reader import Batch
from helios_stream.logs.spool import Spool

FIELDS_FOR_EVIDENCE = ("host", "client_ip", "method", "path", "query", "status", "user_agent", "country")

HELD_BYTES = 256 << 20  # Some 400,000 requests. The rest go to disk, at a fifth of their size in the log.

Packed = pl.DataFrame | bytes


class Located(NamedTuple):
    """Requests with their `#text`, and a `#line` that counts from `first_line` in the file `name`."""

    name: str
    first_line: int
    requests: pl.DataFrame


class KeptRequests:
    """Pass each batch through `pack`, on any thread, and `add` the results in order. The caller closes it."""

    def __init__(self) -> None:
        self._parts: list[tuple[str, int, pl.DataFrame | int]] = []
        self._held_bytes = 0.0
        self._spool = Spool()

    def pack(self, batch: Batch) -> Packed:
        requests = batch.with_text()
        if self._held_bytes < HELD_BYTES:
            return requests
        return requests.write_ipc(None, compression="zstd").getvalue()

    def add(self, name: str, first_line: int, packed: Packed) -> None:
        if isinstance(packed, bytes):
            self._parts.append((name, first_line, self._spool.put(packed, compress=False)))
        else:
            self._parts.append((name, first_line, packed))
            self._held_bytes += packed.estimated_size()

    def __iter__(self) -> Iterator[Located]:
        for name, first_line, part in self._parts:
            yield Located(
                name, first_line, pl.read_ipc(self._spool.get(part)) if isinstance(part, int) else part
            )

    def close(self) -> None:
        self._spool.close()
