"""Times the close of one window, with a history behind it: from partial counts to the bytes to publish."""

import json
import sys
import time

import orjson
import polars as pl

from benchmarks.speed.workload import CATEGORIES, distinct_cells
from helios_stream import Settings
from helios_stream.analysis.alerts import History
from helios_stream.analysis.cells import label_columns
from helios_stream.analysis.counting import new_dictionary, to_cells
from helios_stream.analysis.records import close_window
from helios_stream.analysis.summary import in_parts, summarise

WINDOWS = 11


def main(cells):
    settings, history = Settings(), History()
    names = dict(zip(["host", *CATEGORIES], ["entity", *label_columns(CATEGORIES)], strict=True))
    counts = distinct_cells(cells).select(*names).rename(names).cast(new_dictionary())
    for window in range(WINDOWS):
        requests = (pl.int_range(cells).hash(window) % 3 + 1).cast(pl.Int64)
        if window == WINDOWS - 1:
            requests += 5000 * (pl.int_range(cells) % (cells // 10) == 0)
        part = counts.with_columns(requests=requests)
        began = time.monotonic()
        closed = close_window(3600 * window, to_cells([part], settings), history, [], settings)
        written = [
            orjson.dumps(one)
            for one in closed.records + in_parts(summarise(closed.start, closed, settings, {}))
        ]
        written += history.changes().values()
        seconds = time.monotonic() - began
    assert len(closed.cells) == cells
    assert any(record["alerts"] for record in closed.records)
    print(json.dumps({"seconds": seconds}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
