"""Bytes that are put aside on disk, to be read again before the command ends."""

import os
import tempfile

from helios_stream.errors import HeliosError


class Spool:
    """The file has no name, so nothing is left behind however the process ends. The caller closes it."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self.descriptor = self._file.fileno()
        self._ends = [0]

    def put(self, data: bytes) -> int:
        """Return the number by which `get` finds it."""
        rest = memoryview(data)
        start = end = self._ends[-1]
        try:
            while rest[end - start :]:
                end += os.pwrite(self.descriptor, rest[end - start :], end)
        except OSError as error:
            raise HeliosError(
                f"Cannot write to {tempfile.gettempdir()}: {error.strerror}. Free it, or set TMPDIR."
            ) from None
        self._ends.append(end)
        return len(self._ends) - 2

    def get(self, number: int) -> bytes:
        start, end = self._ends[number : number + 2]
        return os.pread(self.descriptor, end - start, start)

    def close(self) -> None:
        self._file.close()

    def __getstate__(self) -> dict[str, object]:
        """A copy can `get`, in a process that has inherited the `descriptor`."""
        return {name: value for name, value in vars(self).items() if name != "_file"}
