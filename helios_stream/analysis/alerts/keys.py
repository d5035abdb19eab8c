"""Patterns as numbers, so that a history's size does not depend on the length of its labels.

A pattern's key is the sum of its labels' hashes, so leaving a category open is one subtraction. In a
table of several entities, the entity's position sits above the key, and one sort orders them all.
"""

from hashlib import blake2b

import numpy as np

from helios_stream.analysis.cells import Ints, Mask

KEY_BITS = 43  # Two patterns of an entity all but never collide, and 20 bits are left to number entities.
KEY_MASK = (1 << KEY_BITS) - 1
MOST_ENTITIES = 1 << (62 - KEY_BITS)  # A table numbers this many known entities, and as many new ones.

_SIZE_MASK = 15  # Four bits count up to eight labels.


def label_hash(category: str, label: str) -> int:
    """The low bits hold 1, so in a key they count the labels. 0 stands for an open category."""
    digest = blake2b(f"{category}\0{label}".encode(), digest_size=8).digest()
    return int.from_bytes(digest) & KEY_MASK & ~_SIZE_MASK | 1


def label_count(keys: Ints) -> Ints:
    return keys & _SIZE_MASK


def table_keys(entity: Ints, keys: Ints) -> Ints:
    return entity << KEY_BITS | keys & KEY_MASK


def locate(ordered: Ints, wanted: Ints) -> tuple[Ints, Mask]:
    """Give the position of each wanted key among ordered keys, and whether it is really there."""
    if not len(ordered):
        return np.zeros(wanted.shape, dtype=np.int64), np.zeros(wanted.shape, dtype=bool)
    position = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return position, ordered[position] == wanted


def spans(entity: Ints, entities: int) -> list[slice]:
    """Give each entity's rows in a table that is ordered by entity."""
    edges = np.searchsorted(entity, np.arange(entities + 1)).tolist()
    return list(map(slice, edges, edges[1:]))
