"""What `helios scan` does more when it is to write a report."""

import time
from collections.abc import Sequence
from pathlib import Path

import click

from helios_stream.errors import SettingsError
from helios_stream.review.archive.scan_archive import ScanArchive
from helios_stream.review.evidence.file_log import FileLog
from helios_stream.review.pages.commands import PLACEHOLDER, Commands
from helios_stream.review.report import Report
from helios_stream.scanning.file_scan import FileScan

_LEAST_LIMIT_S = 60
_TIMES_THE_SCAN = 4
_MOST_WARNINGS = 10


class ScanReport:
    """Make it before the scan. Read through `log`, pass the windows through `archive`, then `write`."""

    def __init__(self, path: Path, scan: FileScan, given: Sequence[str]) -> None:
        if path.is_dir() or not path.parent.is_dir():
            raise SettingsError(f"Cannot write the report to {path}. Name a file in a folder that exists.")
        if path.resolve() in {Path(one).resolve() for one in scan.paths} or _holds_other_data(path):
            raise SettingsError(f"The report would overwrite {path}. Give it a name of its own: report.html.")
        self._path, self._scan, self._given, self._began = path, scan, given, time.monotonic()
        self.log, self.archive = FileLog(scan.files, scan.paths), ScanArchive(scan.settings)

    def write(self) -> None:
        scan = self._scan
        limit_s = max(_LEAST_LIMIT_S, _TIMES_THE_SCAN * (time.monotonic() - self._began))
        commands = Commands([] if scan.files.bytes_total is None else self._given, scan.settings)
        report = Report(self.archive, scan.settings, commands, scan.verdicts)
        self.log.collect(report.collector, limit_s)
        notes = (scan.warnings() + scan.files.damage)[:_MOST_WARNINGS]
        if rejected := scan.counts.accounting["rejected"]:
            notes.append(f"{rejected:,} of {scan.counts.accounting['read']:,} lines were rejected.")
        if not commands.names_files:
            notes.append(f"In the commands of this report, put the log's files in place of {PLACEHOLDER}.")
        report.write(self._path, ", ".join("stdin" if one == "-" else one for one in self._given), notes)
        click.echo(f"Wrote the report to {self._path}.", err=True)

    def close(self) -> None:
        self.log.close()
        self.archive.close()


def _holds_other_data(path: Path) -> bool:
    """`helios scan --report *.log` must not cost the first log."""
    if path.suffix.lower() in (".html", ".htm") or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(15) not in (b"", b"<!doctype html>")
