"""Log lines to feed a pipeline, and what `scan` makes of them."""

import json

from helios_stream import Settings, scan
from helios_stream.simulator import Simulation, render

HOUR = 3600
T0 = 1772582400  # 2026-03-04T00:00:00Z


def simulated(sites=8, hours=14, events=30_000, seed=1):
    """JSON lines in time order."""
    batches = Simulation(seed, sites, hours, events).batches()
    return [line for batch in batches for line in render(batch).splitlines()]


def events(hour, count=12, host="a.example", **fields):
    """Native events from the middle of an hour after T0."""
    return [{"timestamp": T0 + hour * HOUR + 1800 + n % 60, "host": host, **fields} for n in range(count)]


def written(lines, folder):
    path = folder / "scanned.log"
    path.write_bytes(b"\n".join(json.dumps(one).encode() if isinstance(one, dict) else one for one in lines))
    return path


def scanned(lines, folder, **settings):
    return json.loads(json.dumps(scan(written(lines, folder), Settings(**settings)).records))


def in_parts(lines, count):
    return [lines[len(lines) * n // count : len(lines) * (n + 1) // count] for n in range(count)]


def in_order(records):
    return sorted(records, key=lambda record: (record["window_start"], record["entity"]))
