"""What the Python stream peers share: the key, the event time, and the answer that they are checked by."""

import json
import time
from datetime import datetime


def key_of(event):
    return "|".join(event[name] for name in ("host", "browser", "country", "content_type", "method"))


def time_of(event):
    return datetime.fromisoformat(event["timestamp"]).timestamp()


class Result:
    """Keeps each cell's latest count. Its clock runs from the first count, so start-up costs nothing."""

    def __init__(self):
        self.counts, self.events, self._began = {}, 0, None

    def update(self, cell, count):
        self._began = self._began or time.monotonic()
        self.counts[cell] = count
        self.events += 1

    def report(self):
        counts = self.counts.values()
        answer = {"events": sum(counts), "cells": len(counts), "squares": sum(n * n for n in counts)}
        print(json.dumps(answer | {"seconds": time.monotonic() - self._began}), flush=True)
