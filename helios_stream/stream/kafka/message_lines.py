"""Kafka messages as lines, each of which can be traced to its message."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl
from confluent_kafka import Message

from helios_stream.live.count.lines import MessageLines
from helios_stream.logs.lines import split_lines


def message_lines(groups: Iterable[Sequence[Message]]) -> MessageLines:
    """Each group is copied out before the next is asked for, while it is still in the processor's cache."""
    blocks, facts = [], [np.empty((3, 0), np.int64)]
    for messages in groups:
        values: list[Any] = [*map(Message.value, messages), b""]
        try:
            blocks.append(b"\n".join(values))
        except TypeError:  # A message without a value.
            blocks.append(b"\n".join([value or b"" for value in values]))
        reads: tuple[Any, ...] = (Message.partition, Message.offset, len)
        facts.append(np.stack([np.fromiter(map(read, messages), np.int64, len(messages)) for read in reads]))
    data = b"".join(blocks)
    lines = split_lines(data)
    partitions, offsets, sizes = np.concatenate(facts, axis=1)
    places = np.ones_like(offsets)
    if len(lines.text) != len(offsets):
        newlines = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        counts = np.diff(np.searchsorted(newlines, np.cumsum(sizes + 1)), prepend=0)
        partitions, offsets = partitions.repeat(counts), offsets.repeat(counts)
        places = np.arange(len(offsets)) - (np.cumsum(counts) - counts).repeat(counts) + 1
    return MessageLines(lines, pl.Series("partition", partitions), offsets, places)
