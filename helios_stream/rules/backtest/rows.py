"""Sets of a table's rows, at one bit a row. A draft tries hundreds of conditions, each on all requests."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from helios_stream.analysis.cells import Ints, Mask

Bits = NDArray[np.uint64]


class _Counts:
    """How many requests each row stands for, also with a row of bits for each binary digit."""

    def __init__(self, values: Ints) -> None:
        self.values, self.any = values, _pack(values > 0)
        places = range(max(int(values.max(initial=0)).bit_length(), 1))
        self.digits = np.stack([_pack(values & (1 << place) > 0) for place in places])
        self.worths = 1 << np.arange(len(places))


@dataclass(frozen=True, eq=False)
class Rows:
    """Combine them with `&`, `|` and `-`. The left one says how many requests each row stands for."""

    _bits: Bits
    _counts: _Counts

    @classmethod
    def counting(cls, counts: Ints) -> Self:
        """The rows that stand for any request."""
        own = _Counts(counts)
        return cls(own.any, own)

    def where(self, mask: Mask) -> Self:
        """`mask` has an element for every row of the table."""
        return type(self)(self._bits & _pack(mask), self._counts)

    def others(self) -> Self:
        return type(self)(self._counts.any & ~self._bits, self._counts)

    def __and__(self, other: Self) -> Self:
        return type(self)(self._bits & other._bits, self._counts)

    def __or__(self, other: Self) -> Self:
        return type(self)(self._bits | other._bits, self._counts)

    def __sub__(self, other: Self) -> Self:
        return type(self)(self._bits & ~other._bits, self._counts)

    def __bool__(self) -> bool:
        return bool(self._bits.any())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and self._counts is other._counts and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    @cached_property
    def total(self) -> int:
        """Of requests."""
        words, counts = np.flatnonzero(self._bits != 0), self._counts
        few = words if 4 * len(words) < len(self._bits) else slice(None)  # Picking out more costs more.
        ones = np.bitwise_count(counts.digits[:, few] & self._bits[few]).sum(axis=1, dtype=np.int64)
        return int(ones @ counts.worths)

    def listed(self) -> tuple[Ints, Ints]:
        """Each row's number and requests."""
        numbers = np.flatnonzero(np.unpackbits(self._bits.view(np.uint8)).view(bool))
        return numbers, self._counts.values[numbers]

    @cached_property
    def _bytes(self) -> bytes:
        return self._bits.tobytes()


def _pack(mask: Mask) -> Bits:
    packed = np.packbits(mask)
    return np.append(packed, np.zeros(-len(packed) % 8, np.uint8)).view(np.uint64)
