"""`helios scan`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from helios_stream.analysis.records import Record
from helios_stream.cli.options import alerts_option, json_option, warn, with_settings
from helios_stream.cli.progress_bar import progress_bar
from helios_stream.cli.tables import Terminal, print_json
from helios_stream.scanning.file_scan import FileScan
from helios_stream.settings import ANALYSIS, FILES, INPUT, Settings

if TYPE_CHECKING:
    from helios_stream.cli.scan_report import ScanReport


@click.command()
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@json_option
@alerts_option
@click.option(
    "--report",
    type=Path,
    metavar="FILE",
    envvar="HELIOS_REPORT",
    help="Also write an HTML report, with evidence and rules.",
)
@with_settings(INPUT, ANALYSIS, FILES)
def scan(
    paths: tuple[str, ...], as_json: bool, only_alerts: bool, report: Path | None, settings: Settings
) -> int:
    """Analyse log files, folders and archives, or - for stdin. Files and lines may come in any order."""
    files = FileScan(paths, settings)
    if report is None:
        _print(files, as_json, only_alerts, None)
    else:
        from helios_stream.cli.scan_report import ScanReport

        with closing(ScanReport(report, files, paths)) as reporting:
            _print(files, as_json, only_alerts, reporting)
            reporting.write()
    return 1 if files.files.damage else 0


def _print(files: FileScan, as_json: bool, only_alerts: bool, report: "ScanReport | None") -> None:
    with progress_bar(files.files, "Reading") as update:
        files.count(update, report.log.first_pass() if report else None)

    terminal = Terminal()
    alerting: list[Record] = []
    windows = 0
    for window in report.archive.keep(files.close_windows()) if report else files.close_windows():
        windows += 1
        alerting += [record for record in window.records if record["alerts"]]
        if as_json:
            print_json(record for record in window.records if record["alerts"] or not only_alerts)
        elif not only_alerts:
            terminal.recommendations(window.records, files.settings.entity)
            terminal.line()
    if not as_json:
        terminal.alerts(alerting)  # Last, where they stay on the screen.
    _summarise(files, windows, sum(len(record["alerts"]) for record in alerting))


def _summarise(files: FileScan, windows: int, alerts: int) -> None:
    click.get_text_stream("stdout").flush()
    for warning in files.warnings() + files.files.damage:
        warn(warning)
    for reject in files.counts.rejects:
        click.echo(f"Rejected {reject}", err=True)
    lines = ", ".join(f"{count:,} {name}" for name, count in files.counts.accounting.items())
    verdicts = f" Verdicts: {len(files.verdicts):,}." if files.verdicts else ""
    click.echo(f"Lines: {lines}. Windows: {windows:,}. Alerts: {alerts:,}.{verdicts}", err=True)
