"""The requests of a scan, kept for their evidence so that the log is read only once."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from helios_stream.logs.shelf import Shelf

_HELD_BYTES = 128 << 20  # About two million requests. The rest go to disk.


class Located(NamedTuple):
    """Requests with their `#text`, and a `#line` that counts from `first_line` in the file `name`."""

    name: str
    first_line: int
    requests: pl.DataFrame


class KeptRequests:
    """`add` the packed requests of each batch, with their text, in order. The caller closes it."""

    def __init__(self) -> None:
        self._shelf = Shelf(_HELD_BYTES)
        self._places: list[tuple[str, int]] = []

    def add(self, name: str, first_line: int, packed: bytes) -> None:
        self._shelf.add(packed)
        self._places.append((name, first_line))

    def __iter__(self) -> Iterator[Located]:
        return (Located(*place, requests) for place, requests in zip(self._places, self._shelf, strict=True))

    def close(self) -> None:
        self._shelf.close()
