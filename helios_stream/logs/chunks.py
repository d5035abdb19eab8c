"""Reads the chunks of files, each with its place in its file."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Generic, TypeVar

from helios_stream.logs.files import Chunk
from helios_stream.logs.formats.parser import Headers
from helios_stream.logs.lines import Lines, split_lines
from helios_stream.logs.read_ahead import ReadAhead
from helios_stream.logs.reader import Batch, Reader

T = TypeVar("T")

_MOST_THREADS = 8


@dataclass(frozen=True)
class ReadChunk(Generic[T]):
    """`first_line` counts from 1 in the file `name`."""

    name: str
    first_line: int
    lines: Lines
    batch: Batch
    result: T


def read_chunks(
    chunks: Iterable[Chunk], reader: Reader, then: Callable[[Batch], T]
) -> Iterator[ReadChunk[T]]:
    """Read each chunk and apply `then` to it, on several threads. They come back in order."""

    def work(chunk: Chunk, headers: Headers) -> tuple[Batch, tuple[Lines, T]]:
        lines = split_lines(chunk.data)
        batch = reader.read(lines, headers)
        return batch, (lines, then(batch))

    def finished() -> Iterator[tuple[Chunk, Batch, tuple[Lines, T]]]:
        with closing(ReadAhead(work, _MOST_THREADS)) as ahead:
            for chunk in chunks:
                ahead.add(chunk, chunk.is_first)
                yield from ahead.take()
            yield from ahead.take(everything=True)

    line = 1
    for chunk, batch, (lines, result) in finished():
        line = 1 if chunk.is_first else line
        yield ReadChunk(chunk.name, line, lines, batch, result)
        line += len(lines.text)
