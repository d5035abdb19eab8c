"""`scan`: the pipeline's analysis on files, without Kafka."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, Protocol

from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.published import Record
from helios_stream.errors import SettingsError
from helios_stream.logs.files import Chunk, as_chunks
from helios_stream.logs.tables import is_table, record_lines, table_lines
from helios_stream.scanning.file_scan import FileScan, Paths
from helios_stream.settings import Settings


class _Frame(Protocol):
    @property
    def columns(self) -> Any: ...


Table = _Frame | Iterable[Mapping[str, Any]]


@dataclass(frozen=True)
class ScanResult:
    """`accounting` counts the lines `read`, `counted`, `filtered` and `rejected`.

    `incidents` are in their final state, the worst first.
    """

    records: list[Record]
    accounting: dict[str, int]
    warnings: list[str]
    incidents: list[PublishedIncident] = field(default_factory=list)


def scan(paths: Paths | Table, settings: Settings | None = None) -> ScanResult:
    """Analyse files, folders or `-`. Records come by window, then by entity.

    In place of paths it takes requests: a Polars, pandas or Arrow table, or dicts.

    Raises SettingsError for a wrong path or setting, and HeliosError if no line is a request.
    """
    names, chunks = _sources(paths)
    settings = settings or Settings()
    files = FileScan(names, settings, incidents=settings.incidents)
    files.count(chunks=chunks)
    with files.finding_incidents() as find:
        records = [record for window in files.close_windows() for record in window.records]
        incidents = find()
    return ScanResult(records, files.counts.accounting, files.files.damage + files.warnings(), incidents)


def _sources(given: Any) -> tuple[Paths, Iterator[Chunk] | None]:
    if isinstance(given, str | os.PathLike):
        return given, None
    if is_table(given):
        return [], as_chunks("table", table_lines(given))
    rest = iter(given if isinstance(given, Iterable) else [given])
    first = list(islice(rest, 1))
    if first and isinstance(first[0], Mapping):
        return [], as_chunks("list", record_lines(chain(first, rest)))
    paths = [*first, *rest]
    for odd in (one for one in paths if not isinstance(one, str | os.PathLike)):
        raise SettingsError(f"scan takes paths, dicts or one table, and was given a {type(odd).__name__}.")
    return paths, None
