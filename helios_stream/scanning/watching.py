"""Takes the signals of a whole log through each entity's watch, on as many cores as that is worth.

A watch is plain Python, so a further core takes a process.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, cast

import polars as pl

from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.incidents.verdicts import Verdicts
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import HeliosError
from helios_stream.logs.shelf import Shelf
from helios_stream.scanning.sorted_signals import SortedSignals

# Entities are shared out by the group that they fall in, as a log may name millions.
GROUP = pl.col("entity").hash() % 1024
MOST_HELPERS = 4  # Each may take 600 MB.

_START_SIGNALS = 60_000  # As many could be judged while a helper starts.
_LEAST_SIGNALS = 30_000  # For fewer, even a helper that starts beside other work saves next to nothing.


class Found(NamedTuple):
    incidents: list[PublishedIncident]
    hidden: list[PublishedIncident]  # The high incidents that benign verdicts hide.
    errors: dict[str, str]  # For each entity with a signal that could not be judged: the first error.

    def note_error(self, entity: str, error: Exception, _step_s: int) -> None:
        """The error's own text is left out, as it may quote the log."""
        if entity not in self.errors:
            place = traceback.extract_tb(error.__traceback__)[-1]
            self.errors[entity] = f"{type(error).__name__} in {Path(place.filename).name}:{place.lineno}"


@dataclass(frozen=True)
class Job:
    """The entities that `which` is true of."""

    tables: Shelf
    verdicts: Sequence[Verdict]
    which: pl.Expr

    def run(self) -> Found:
        """An entity with benign verdicts is also watched without them. One is in memory at a time."""
        found = Found([], [], {})
        for entity, own in groupby(self._in_order(), itemgetter(0)):
            has_benign = Verdicts(self.verdicts, entity).has_benign
            on_error = partial(found.note_error, entity)
            watches = [Watch(entity, self.verdicts, on_error)]
            if has_benign:
                watches.append(Watch(entity, (), on_error))
            for _, some in own:
                seen = list(some) if has_benign else some
                for watch in watches:
                    watch.see(seen)
            shown, *unexcused = map(_final, watches)
            outcomes = {_outcome(one) for one in shown}
            found.incidents.extend(shown)
            found.hidden.extend(
                one
                for one in chain(*unexcused)
                if one["severity"] == "high" and _outcome(one) not in outcomes
            )
        return found

    def _in_order(self) -> Iterator[tuple[str, Iterator[signals.Signal]]]:
        ordered = SortedSignals()
        for table in self.tables:
            ordered.add(table.filter(self.which))
        return chain.from_iterable(map(signals.in_order, ordered.take()))


class Helper:
    """A job in a process of its own. If that fails in any way, `run` does the job itself."""

    def __init__(self, job: Job) -> None:
        self._job, self._process = job, None
        with suppress(OSError, HeliosError):
            job.tables.move_to_disk()
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__}; {__name__}.serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                pass_fds=[job.tables.spool.descriptor],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
            assert process.stdin
            process.stdin.write(pickle.dumps(job))
            process.stdin.flush()

    def run(self) -> Found:
        if self._process and self._process.stdout:
            with suppress(Exception):  # What is cut off or no pickle can raise nearly anything.
                return cast(Found, pickle.loads(self._process.stdout.read()))
        return self._job.run()

    def close(self) -> None:
        if self._process:
            with suppress(BrokenPipeError), self._process:  # A job that it never read is flushed again.
                self._process.kill()


def share_out(sizes: Mapping[int, int], own_load: int) -> list[list[int]]:
    """Divide groups by their signals. The first share is for this process, which has `own_load` already."""
    is_python = Path(sys.executable or "").name.startswith("python")  # And not a program that embeds it.
    helpers = min(pl.thread_pool_size() - 1, MOST_HELPERS) if is_python else 0
    loads = [own_load, *[_START_SIGNALS] * helpers]
    shares: list[list[int]] = [[] for _ in loads]
    for group in sorted(sizes, key=lambda one: -sizes[one]):
        idlest = loads.index(min(loads))
        loads[idlest] += sizes[group]
        shares[idlest].append(group)
    own, *others = shares
    worthy = [one for one in others if sum(sizes[group] for group in one) >= _LEAST_SIGNALS]
    return [own + [group for one in others if one not in worthy for group in one], *worthy]


def _final(watch: Watch) -> list[PublishedIncident]:
    watch.finish()
    return watch.take_ended() + watch.open_incidents()


def _outcome(incident: PublishedIncident) -> tuple[str, frozenset[str]]:
    """An id changes with the first request that is judged, and what worked does not."""
    return incident["kind"], frozenset(one["path"] for one in incident["succeeded"])


def serve() -> None:
    """What a helper's process does."""

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    gc.freeze()
    gc.set_threshold(200_000)  # Signals are in no cycles.
    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_parent, daemon=True).start()
    sys.stdout.buffer.write(pickle.dumps(job.run()))
    sys.stdout.flush()
    os._exit(0)
