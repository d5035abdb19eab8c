"""`scan`: the pipeline's analysis on files, without Kafka."""

from dataclasses import dataclass

from helios_stream.analysis.records import Record
from helios_stream.scanning.file_scan import FileScan, Paths
from helios_stream.settings import Settings


@dataclass(frozen=True)
class ScanResult:
    """`accounting` counts the lines `read`, `counted`, `filtered` and `rejected`."""

    records: list[Record]
    accounting: dict[str, int]
    warnings: list[str]


def scan(paths: Paths, settings: Settings | None = None) -> ScanResult:
    """Analyse files, folders or `-`. Records come by window, then by entity.

    Raises SettingsError for a wrong path or setting, and HeliosError if no line is a request.
    """
    files = FileScan(paths, settings or Settings())
    files.count()
    records = [record for window in files.close_windows() for record in window.records]
    return ScanResult(records, files.counts.accounting, files.files.damage + files.warnings())
