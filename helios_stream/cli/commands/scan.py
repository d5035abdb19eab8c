"""`helios scan`."""

from collections import Counter, deque
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from helios_stream.analysis.incidents.incident import SEVERITIES
from helios_stream.analysis.records import ClosedWindow, Record
from helios_stream.cli.options import alerts_option, json_option, warn, with_settings
from helios_stream.cli.progress_bar import progress_bar
from helios_stream.cli.tables import Terminal, print_json
from helios_stream.errors import SettingsError
from helios_stream.scanning.file_scan import FileScan
from helios_stream.settings import ANALYSIS, FILES, INCIDENTS, INPUT, Settings

if TYPE_CHECKING:
    from helios_stream.cli.scan_report import ScanReport


@click.command()
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@json_option
@alerts_option
@click.option(
    "--incidents", is_flag=True, help="Print only incidents: who attacks, how, and whether it worked."
)
@click.option(
    "--report",
    type=Path,
    metavar="FILE",
    envvar="HELIOS_REPORT",
    help="Also write an HTML report, with evidence and rules.",
)
@with_settings(INPUT, ANALYSIS, INCIDENTS, FILES)
def scan(
    paths: tuple[str, ...],
    as_json: bool,
    only_alerts: bool,
    incidents: bool,
    report: Path | None,
    settings: Settings,
) -> int:
    """Analyse log files, folders and archives, or - for stdin. Files and lines may come in any order."""
    if incidents and only_alerts:
        raise SettingsError("Give --incidents or --alerts, but not both.")
    files = FileScan(paths, settings, windows=report is not None or not incidents, incidents=incidents)
    show = _print_incidents if incidents else partial(_print_windows, only_alerts=only_alerts)
    if report is None:
        show(files, _read(files, None), as_json)
    else:
        from helios_stream.cli.scan_report import ScanReport

        with closing(ScanReport(report, files, paths)) as reporting:
            show(files, _read(files, reporting), as_json)
            reporting.write()
    return 1 if files.files.damage else 0


def _read(files: FileScan, report: "ScanReport | None") -> Iterable[ClosedWindow]:
    with progress_bar(files.files, "Reading") as update:
        files.count(update, report.log.first_pass() if report else None)
    return report.archive.keep(files.close_windows()) if report else files.close_windows()


def _print_incidents(files: FileScan, closed: Iterable[ClosedWindow], as_json: bool) -> None:
    deque(closed, maxlen=0)  # A report needs them.
    incidents = files.find_incidents()
    if as_json:
        print_json(incidents)
    else:
        Terminal().incidents(incidents)
    severities = Counter(incident["severity"] for incident in incidents)
    _summarise(files, "Incidents: " + ", ".join(f"{severities[name]:,} {name}" for name in SEVERITIES[::-1]))


def _print_windows(files: FileScan, closed: Iterable[ClosedWindow], as_json: bool, only_alerts: bool) -> None:
    terminal = Terminal()
    alerting: list[Record] = []
    windows = 0
    for window in closed:
        windows += 1
        alerting += [record for record in window.records if record["alerts"]]
        if as_json:
            print_json(record for record in window.records if record["alerts"] or not only_alerts)
        elif not only_alerts:
            terminal.recommendations(window.records, files.settings.entity)
            terminal.line()
    if not as_json:
        terminal.alerts(alerting)  # Last, where they stay on the screen.
    _summarise(files, f"Windows: {windows:,}. Alerts: {sum(len(record['alerts']) for record in alerting):,}")


def _summarise(files: FileScan, found: str) -> None:
    click.get_text_stream("stdout").flush()
    for warning in files.warnings() + files.files.damage:
        warn(warning)
    for reject in files.counts.rejects:
        click.echo(f"Rejected {reject}", err=True)
    lines = ", ".join(f"{count:,} {name}" for name, count in files.counts.accounting.items())
    verdicts = f" Verdicts: {len(files.verdicts):,}." if files.verdicts else ""
    click.echo(f"Lines: {lines}. {found}.{verdicts}", err=True)
