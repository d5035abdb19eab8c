"""A message of signals: a line of JSON, then an Arrow stream of the signals of some entities.

A release may only add columns, each with a default. A reader fills in the columns that a message lacks, and
ignores those that it does not know. So workers of two releases can share a pipeline.
"""

import io
import zlib
from collections.abc import Iterator
from typing import Self

import polars as pl
from pydantic import ConfigDict, Field

from helios_stream.analysis.incidents.signals import conformed
from helios_stream.analysis.records import MESSAGE_BYTES
from helios_stream.live.state.versioned import Versioned

_ROWS_AT_ONCE = 10_000  # This many signals fill about a third of a message.


class SignalsMessage(Versioned):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    at: float  # When the message was written, by the writer's clock.
    drain: bool = False  # Asks the watch engine to judge all earlier signals as if the log ended here.
    signals: pl.DataFrame | None = Field(default=None, exclude=True)

    def encode(self) -> bytes:
        """Only types that every Arrow reader knows are written."""
        stream = io.BytesIO()
        stream.write(super().encode() + b"\n")
        if self.signals is not None:
            self.signals.write_ipc_stream(stream, compression="zstd", compat_level=pl.CompatLevel.oldest())
        return stream.getvalue()

    @classmethod
    def decode(cls, value: bytes, what: str = "A message of signals") -> Self:
        """Raises HeliosError for a newer version, and ValueError if the value is not a message of signals."""
        fields, _, stream = value.partition(b"\n")
        message = super().decode(fields, what)
        if stream:
            try:
                message.signals = conformed(pl.read_ipc_stream(stream))
            except (pl.exceptions.PolarsError, OSError) as error:
                raise ValueError(str(error)) from None
        return message


def partition_of(entity: str, partitions: int) -> int:
    """The partition that gets an entity's signals.

    This rule must not change, as the entity's state is stored in the partition with the same number.
    """
    return zlib.crc32(entity.encode()) % partitions


def pack(signals: pl.DataFrame, partitions: int, now: float) -> Iterator[tuple[int, bytes]]:
    """Yield each message's partition and value."""
    numbers = {entity: partition_of(entity, partitions) for entity in signals["entity"].unique()}
    numbered = signals.with_columns(partition=pl.col("entity").replace_strict(numbers, return_dtype=pl.Int32))
    for (partition,), own in numbered.partition_by("partition", as_dict=True, include_key=False).items():
        pending = list(own.iter_slices(_ROWS_AT_ONCE))
        while pending:
            part = pending.pop()
            value = SignalsMessage(at=now, signals=part).encode()
            if len(value) > MESSAGE_BYTES and len(part) > 1:
                pending += [part[: len(part) // 2], part[len(part) // 2 :]]
            else:
                yield partition, value
