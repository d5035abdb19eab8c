"""Lines of a log, each of which can be traced to where it was read."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from helios_stream.analysis.cells import Ints
from helios_stream.logs.lines import Lines


@dataclass(frozen=True)
class MessageLines:
    """Lines, each with the partition and offset of its message. The messages themselves are not kept.

    `places` has each line's number within its message, counted from 1.
    """

    lines: Lines
    partitions: pl.Series
    offsets: Ints
    places: Ints

    def next_offsets(self) -> dict[int, int]:
        partitions = self.partitions.to_numpy()
        lasts = np.flatnonzero(np.diff(partitions, append=-1))
        return dict(zip(partitions[lasts].tolist(), (self.offsets[lasts] + 1).tolist(), strict=True))
