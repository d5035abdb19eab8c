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
        self._is_compressed: list[bool] = []
        self._compressor = zstandard.ZstdCompressor(level=1)

    def put(self, data: bytes, compress: bool = True) -> int:
        """Return the number by which `get` finds it."""
        rest = memoryview(self._compressor.compress(data) if compress else data)
        end = self._ends[-1] + len(rest)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise HeliosError(
                f"Cannot write to {tempfile.gettempdir()}: {error.strerror}. Free it, or set TMPDIR."
            ) from None
        self._ends.append(end)
        self._is_compressed.append(compress)
        return len(self._ends) - 2

    def get(self, number: int) -> bytes:
        start, end = self._ends[number : number + 2]
        data = os.pread(self._file.fileno(), end - start, start)
        return zstandard.decompress(data) if self._is_compressed[number] else data

    def close(self) -> None:
        self._file.close()
