"""What counting passes on about each site's times."""

import json
import random

import numpy as np
import polars as pl

from helios_stream import Settings
from helios_stream.analysis.counting import fields
from helios_stream.live.count.lines import MessageLines
from helios_stream.live.count.pending import PendingCounts
from helios_stream.live.state.counts_message import CountsMessage
from helios_stream.logs.lines import split_lines
from helios_stream.logs.reader import Reader
from tests.support.traffic import HOUR, T0


def arrivals(events, now):
    """What the count agent says of these events, on one partition."""
    settings = Settings()
    text = "".join(json.dumps({"host": host, "timestamp": time}) + "\n" for host, time in events)
    offsets = np.arange(len(events))
    source = MessageLines(split_lines(text.encode()), pl.Series("partition", offsets * 0), offsets, offsets)
    pending = PendingCounts(settings, 0)
    pending.add(Reader(settings, fields(settings)).read(source.lines, {}, source.partitions), source, 1, now)
    values = list(pending.messages(now, "id"))
    assert max(map(len, values)) < 1_000_000
    return CountsMessage.decode(values[-1])


def test_the_count_agent_tells_each_sites_times_and_the_slower_of_two_clocks():
    events = [("two", T0 + n + skew) for n in range(3) for skew in (0, HOUR)]
    message = arrivals([("one", T0 - 9), ("one", T0 - 5), *events, ("ahead", T0 + 9 * HOUR)], T0 + HOUR)
    assert message.arrivals == {
        "one": (2, T0 - 9, T0 - 7, T0 - 5, T0 - 5),
        "two": (6, T0, T0 + 1801, T0 + HOUR + 2, T0 + 2),
    }
    assert list(message.ahead) == ["ahead"]


def test_a_flood_of_long_names_neither_bursts_the_message_nor_hides_a_site_that_is_behind():
    rng = random.Random(1)
    flood = [("".join(chr(rng.randrange(0x20000, 0x2A000)) for _ in range(256)), T0) for _ in range(3000)]
    assert "behind" in arrivals([*flood, ("behind", T0 - 600)], T0).arrivals
