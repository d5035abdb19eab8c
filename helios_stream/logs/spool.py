"""Bytes that are put aside on disk, to be read again before the command ends."""

import os
import tempfile

import zstandard

from helios_stream.errors import HeliosError


class Spool:
    """The file has no name, so nothing is left behind however the process ends. The caller closes it."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._ends = [0]
        self._compressor = zstandard.ZstdCompressor(level=1)

    def put(self, data: bytes) -> int:
        """Return the number by which `get` finds it."""
        rest = memoryview(self._compressor.compress(data))
        end = self._ends[-1] + len(rest)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise HeliosError(
                f"Cannot write to {tempfile.gettempdir()}: {error.strerror}. Free it, or set TMPDIR."
            ) from None
        self._ends.append(end)
        return len(self._ends) - 2

    def get(self, number: int) -> bytes:
        start, end = self._ends[number : number + 2]
        return zstandard.decompress(os.pread(self._file.fileno(), end - start, start))

    def close(self) -> None:
        self._file.close()
