"""Bytes to lines of text, whatever the bytes are."""

from dataclasses import dataclass

import polars as pl

MAX_LINE_BYTES = 256 * 1024
MAX_BATCH_BYTES = 8 << 20  # A line of many records. OpenTelemetry's collector takes half of this at once.

_BOM = b"\xef\xbb\xbf"


@dataclass(frozen=True)
class Lines:
    """`text` has a row for every line, blank ones too. `data` is the same text in UTF-8."""

    text: pl.Series
    data: bytes
    has_latin1: bool


def split_lines(data: bytes) -> Lines:
    has_latin1 = False
    if not data.isascii():
        utf8 = to_utf8(data)
        has_latin1, data = utf8 is not data, utf8.removeprefix(_BOM).replace(b"\n" + _BOM, b"\n")
    # Polars refuses empty data, and would take some that starts with x for a zlib stream.
    guard = b"\n" if data[:1] in (b"", b"x") else b""
    return Lines(pl.read_lines(guard + data).to_series()[len(guard) :], data, has_latin1)


def to_utf8(data: bytes) -> bytes:
    """Keep what is valid UTF-8, and read every other byte as Latin-1."""
    try:
        data.decode()
    except UnicodeDecodeError:
        # Each stray byte becomes a surrogate, whose last byte is already that of the Latin-1 letter.
        marked = data.decode(errors="surrogateescape").encode(errors="surrogatepass")
        return marked.replace(b"\xed\xb2", b"\xc2").replace(b"\xed\xb3", b"\xc3")
    return data
