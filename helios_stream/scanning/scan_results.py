"""A scan's results, for the commands that are given files."""

from collections.abc import Mapping

from helios_stream.live.clock import SYSTEM_CLOCK
from helios_stream.review.finding import Finding, NotFoundError, in_order
from helios_stream.review.incidents.index import IncidentIndex
from helios_stream.review.results import Results
from helios_stream.scanning.file_log import FileLog
from helios_stream.scanning.file_scan import FileScan
from helios_stream.scanning.scan_archive import ScanArchive
from helios_stream.scanning.verdict_file import VerdictFile


class ScanResults(Results):
    """The archive and the incidents are empty if the files have not been scanned."""

    def __init__(self, scan: FileScan, archive: ScanArchive, incidents: IncidentIndex) -> None:
        decisions = VerdictFile(scan.settings.verdicts)
        super().__init__(scan.settings, SYSTEM_CLOCK, FileLog(scan), decisions, decisions)
        self._archive, self._incidents = archive, incidents

    def archive(self) -> ScanArchive:
        return self._archive

    def incidents(self, needed: bool = False) -> IncidentIndex:
        return self._incidents

    def has_incidents(self) -> bool:
        return self.settings.incidents

    def finding(self, entity: str, pattern: Mapping[str, str], time: int | None) -> Finding:
        """A pattern needs no record here, so the files need not have been scanned."""
        try:
            return super().finding(entity, pattern, time)
        except NotFoundError:
            start = (time or 0) // self.settings.window * self.settings.window
            return Finding(entity, in_order(pattern, self.settings.categories), start, start)

    def close(self) -> None:
        """There is nothing to close. Whoever made the archive closes it."""
