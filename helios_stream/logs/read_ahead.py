"""Reads batches on several threads, and hands them on in order."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from helios_stream.logs.formats.parser import Headers
from helios_stream.logs.reader import Batch

Job = TypeVar("Job")
Result = TypeVar("Result")


class ReadAhead(Generic[Job, Result]):
    """For one thread. `work` reads a job under some headers, and may work out more from the batch.

    A job is read with the latest headers known. In the rare case that one still in work brings a new
    header, it is read again. The caller closes it.
    """

    def __init__(self, work: Callable[[Job, Headers], tuple[Batch, Result]], most_threads: int) -> None:
        self._work, self._threads = work, min(os.cpu_count() or 1, most_threads)
        self._pool = ThreadPoolExecutor(self._threads, "helios-reader")
        self._in_work: deque[tuple[Job, bool, Headers, Future[tuple[Batch, Result]]]] = deque()
        self._headers: Headers = {}

    def add(self, job: Job, starts_file: bool = False) -> None:
        assumed = {} if starts_file else self._headers
        self._in_work.append((job, starts_file, assumed, self._pool.submit(self._work, job, assumed)))

    def take(self, everything: bool = False) -> Iterator[tuple[Job, Batch, Result]]:
        """Wait for the oldest jobs, until there is no more than one for each thread, or none."""
        while len(self._in_work) > (0 if everything else self._threads):
            job, starts_file, assumed, future = self._in_work.popleft()
            is_right = starts_file or assumed == self._headers
            batch, result = future.result() if is_right else self._work(job, self._headers)
            self._headers = batch.headers
            yield job, batch, result

    def restart(self, headers: Headers) -> None:
        """Drop what is in work."""
        self._in_work.clear()
        self._headers = headers

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
