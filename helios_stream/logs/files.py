"""Files, folders and archives to chunks of whole lines. First bytes tell what a file is, not its name."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.logs.lines import MAX_BATCH_BYTES
from helios_stream.logs.tables import table_lines
from helios_stream.logs.zstd import zstd

STDIN = "-"
CHUNK_BYTES = 16 << 20

_MAX_LAYERS = 3
_DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    zstd.ZstdError,
)

Blocks = Iterator[bytes]


@dataclass(frozen=True)
class Chunk:
    """Whole lines of one file. `name` also names the member of an archive."""

    name: str
    data: bytes
    is_first: bool


def as_chunks(name: str, blocks: Iterable[bytes]) -> Iterator[Chunk]:
    return (Chunk(name, data, index == 0) for index, data in enumerate(blocks))


def find_files(paths: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Expand folders, leaving out hidden files, and list each file once. Raises for a wrong path."""
    found: dict[Path | str, str] = {}
    for name in (os.fspath(path) for path in paths):
        path = Path(name)
        if name == STDIN:
            found[name] = name
        elif not path.exists():
            raise SettingsError(f"There is no file or folder {name}.")
        elif not path.is_dir():
            found.setdefault(path.resolve(), name)
        else:
            inside = [one for one in sorted(path.rglob("*")) if one.is_file()]
            inside = [
                one for one in inside if not any(p.startswith(".") for p in one.relative_to(path).parts)
            ]
            if not inside:
                raise SettingsError(f"The folder {name} holds no files.")
            found |= {one.resolve(): str(one) for one in inside}
    return list(found.values())


class LogFiles:
    """Reads files in order. What can be read of a damaged one is read, and `damage` says what was not."""

    def __init__(self, files: Sequence[str], chunk_bytes: int = CHUNK_BYTES, eager: bool = False) -> None:
        """With `eager`, lines are handed on as soon as they are there, however few."""
        self._files, self._chunk_bytes = files, chunk_bytes
        self._least_bytes = 1 if eager else chunk_bytes // 2
        self.damage: list[str] = []
        self.bytes_done = 0
        is_sized = all(name != STDIN and Path(name).is_file() for name in files)
        self.bytes_total = sum(Path(name).stat().st_size for name in files) if is_sized else None

    def __iter__(self) -> Generator[Chunk]:
        for name in self._files:
            try:
                opened = nullcontext(sys.stdin.buffer) if name == STDIN else Path(name).open("rb")  # noqa: SIM115
            except OSError as error:
                raise HeliosError(f"Cannot read {name}: {error.strerror}.") from None
            with opened as file:
                done = self.bytes_done
                for chunk in self._unpack("stdin" if name == STDIN else name, file, _MAX_LAYERS):
                    self.bytes_done = (
                        done + file.tell() if file.seekable() else self.bytes_done + len(chunk.data)
                    )
                    yield chunk

    def _unpack(self, name: str, file: Any, layers: int) -> Iterator[Chunk]:
        try:
            magic = file.peek(6)[:6] if layers else b""
            opener = next((opener for start, opener in _OPENERS if magic.startswith(start)), None)
            if opener:
                yield from self._unpack(name, opener(file), layers - 1)
            elif magic.startswith(b"PK\x03\x04"):
                with zipfile.ZipFile(file if file.seekable() else io.BytesIO(file.read())) as archive:
                    for member in archive.infolist():
                        if not member.is_dir() and not member.filename.startswith("__MACOSX/"):
                            yield from self._unpack(
                                f"{name}:{member.filename}", archive.open(member), layers - 1
                            )
            elif magic.startswith(b"PAR1"):
                table = pl.scan_parquet(file if layers == _MAX_LAYERS and file.seekable() else file.read())
                yield from as_chunks(name, table_lines(table))
            else:
                blocks = iter(lambda: file.read1(self._chunk_bytes), b"")
                yield from as_chunks(name, _whole_lines(_as_utf8(blocks), self._least_bytes))
        except _DAMAGE as error:
            cause = "is cut off" if isinstance(error, EOFError) else f"is cut off or damaged ({error})"
            self.damage.append(f"{name} {cause}. What came before that point was read.")


# `zstd --long` writes windows of up to 2 GB, which the library refuses by default.
_ZSTD_OPTIONS: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}
_OPENERS: list[tuple[bytes | tuple[bytes, ...], Callable[[Any], Any]]] = [
    (b"\x1f\x8b", gzip.open),
    (tuple(b"BZh%d" % level for level in range(1, 10)), bz2.open),
    (b"\xfd7zXZ", lzma.open),
    ((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"), lambda file: zstd.open(file, options=_ZSTD_OPTIONS)),
]


def _as_utf8(blocks: Blocks) -> Blocks:
    first = next(blocks, b"")
    blocks = chain([first], blocks)
    if encoding := _wide_encoding(first[:4]):
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))
    if b"\r" in first[:-2] and b"\n" not in first:
        blocks = (block.replace(b"\r", b"\n") for block in blocks)
    return blocks


def _wide_encoding(head: bytes) -> str | None:
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    zeros = "".join("x" if byte else "0" for byte in head)
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def _whole_lines(blocks: Blocks, least_bytes: int) -> Blocks:
    """Gather blocks into chunks that end with a line. Of an endless line, only the start is kept."""
    parts: list[bytes | memoryview] = []
    size, rest = 0, b""
    try:
        for block in blocks:
            # A log that was truncated under its writer starts with a run of zeros.
            block = block if rest else block.lstrip(b"\0")
            end = block.rfind(b"\n") + 1
            if end:
                parts += [rest, memoryview(block)[:end]]
                size, rest = size + len(rest) + end, b""
            rest = (rest + block[end:])[: MAX_BATCH_BYTES + 2]
            if size >= least_bytes:
                yield b"".join(parts)
                parts, size = [], 0
    except _DAMAGE:
        if parts:
            yield b"".join(parts)
        raise
    if parts or rest:
        yield b"".join([*parts, rest])
