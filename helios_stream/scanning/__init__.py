"""`scan`: the pipeline's analysis on files, without Kafka."""

from dataclasses import dataclass, field

from helios_stream.analysis.incidents.describe import Published
from helios_stream.analysis.records import Record
from helios_stream.scanning.file_scan import FileScan, Paths
from helios_stream.settings import Settings


@dataclass(frozen=True)
class ScanResult:
    """`accounting` counts the lines `read`, `counted`, `filtered` and `rejected`.

    `incidents` are in their final state, the worst first.
    """

    records: list[Record]
    accounting: dict[str, int]
    warnings: list[str]
    incidents: list[Published] = field(default_factory=list)


def scan(paths: Paths, settings: Settings | None = None) -> ScanResult:
    """Analyse files, folders or `-`. Records come by window, then by entity.

    Raises SettingsError for a wrong path or setting, and HeliosError if no line is a request.
    """
    files = FileScan(paths, settings or Settings(), incidents=True)
    files.count()
    records = [record for window in files.close_windows() for record in window.records]
    incidents = files.find_incidents()
    return ScanResult(records, files.counts.accounting, files.files.damage + files.warnings(), incidents)
