"""What `helios scan` does more for a person than for a program: its overview, and the report."""

import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import click

from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.cli.printing import scan_overview
from helios_stream.cli.printing.terminal import Terminal
from helios_stream.errors import SettingsError
from helios_stream.review.incidents.index import IncidentIndex
from helios_stream.review.incidents.triage import Standings
from helios_stream.review.pages import rendering
from helios_stream.scanning.file_scan import FileScan
from helios_stream.scanning.scan_archive import ScanArchive
from helios_stream.scanning.verdict_file import VerdictFile
from helios_stream.scanning.warnings import SINGLE_ENTITY

_LEAST_LIMIT_S = 60
_TIMES_THE_SCAN = 4
_MOST_WARNINGS = 10


class ScanReview:
    """Make it before the scan. Keep the windows in `archive`, and `take` the incidents."""

    def __init__(self, scan: FileScan, given: Sequence[str], report: Path | None) -> None:
        if report and (report.is_dir() or not report.parent.is_dir()):
            raise SettingsError(f"Cannot write the report to {report}. Name a file in a folder that exists.")
        if report and (
            report.resolve() in {Path(one).resolve() for one in scan.paths} or _holds_other_data(report)
        ):
            raise SettingsError(
                f"The report would overwrite {report}. Give it a name of its own: report.html."
            )
        self._report, self._scan, self._given, self._began = report, scan, given, time.monotonic()
        self.archive = ScanArchive(scan.settings)
        self._standings = Standings(VerdictFile(scan.settings.verdicts).triage())
        self._found: Sequence[PublishedIncident] = []
        self._incidents: IncidentIndex | None = None

    def prepare(self) -> None:
        """Load what the report needs, while other cores look for incidents."""
        if self._report:
            import_module("helios_stream.review.report.report")
            rendering.prepare()

    def take(self, incidents: Sequence[PublishedIncident] | None) -> None:
        """None if they were not looked for."""
        if incidents is not None and self._scan.has_paths:
            self._found, self._incidents = incidents, IncidentIndex.of(incidents)

    def show(self, incidents: bool, alerts: bool) -> None:
        """Only the incidents, only the alerts, or else the overview."""
        terminal, index = Terminal(), self._incidents
        if incidents:
            terminal.incidents(
                self._found, {one.id: self._standings.of(one).state for one in (index.all if index else [])}
            )
        elif alerts:
            scan_overview.alerts(terminal, self.archive, self.archive.episodes())
        elif self.archive.windows:
            scan_overview.overview(terminal, self.archive, index, self._standings, self._scan.settings.entity)

    def write_report(self) -> None:
        if self._report is None:
            return
        from helios_stream.review.pages.commands import PLACEHOLDER, Commands
        from helios_stream.review.report.report import Report
        from helios_stream.scanning.file_log import FileLog

        scan = self._scan
        limit_s = max(_LEAST_LIMIT_S, _TIMES_THE_SCAN * (time.monotonic() - self._began))
        commands = Commands([] if scan.files.bytes_total is None else self._given, scan.settings)
        report = Report(
            self.archive, self._incidents, scan.settings, commands, scan.verdicts, self._standings
        )
        FileLog(scan).collect(report.collector, limit_s)
        warnings = [one for one in scan.warnings() if not one.startswith(SINGLE_ENTITY)]  # Its pages say so.
        notes = (warnings + scan.files.damage)[:_MOST_WARNINGS]
        if rejected := scan.counts.accounting["rejected"]:
            notes.append(f"{rejected:,} of {scan.counts.accounting['read']:,} lines were rejected.")
        if not commands.names_files:
            notes.append(f"In the commands of this report, put the log's files in place of {PLACEHOLDER}.")
        title = ", ".join("stdin" if one == "-" else one for one in self._given)
        report.write(self._report, title, notes, limit_s)
        click.echo(f"Wrote the report to {self._report}.", err=True)

    def close(self) -> None:
        self.archive.close()


def _holds_other_data(path: Path) -> bool:
    """`helios scan --report *.log` must not cost the first log."""
    if path.suffix.lower() in (".html", ".htm") or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(15) not in (b"", b"<!doctype html>")
