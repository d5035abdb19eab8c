"""Where `inspect`, `rule`, `verdict` and `incident` look: in files, which they scan, or in Kafka."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

import click

from helios_stream.analysis.records import iso
from helios_stream.cli.naming import Naming
from helios_stream.cli.options import connected
from helios_stream.cli.printing.progress_bar import progress_bar
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.review.finding import Finding
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.review.results import Results
from helios_stream.scanning.file_scan import FileScan
from helios_stream.scanning.kept_requests import KeptRequests
from helios_stream.scanning.scan_archive import ScanArchive
from helios_stream.scanning.scan_results import ScanResults
from helios_stream.settings import Settings

if TYPE_CHECKING:
    from helios_stream.stream.kafka.clients import Kafka


def named(results: Results, naming: Naming) -> Finding | Listed:
    return results.incidents().get(naming.incident) if naming.incident else named_finding(results, naming)


def named_finding(results: Results, naming: Naming) -> Finding:
    if not naming.alert:
        return results.finding(naming.entity or "", naming.pattern or {}, naming.time)
    archive = results.archive()
    found = archive.alert(naming.alert, naming.time)
    episode = archive.episode_of(found)
    if naming.time is None and episode and episode.peak.start != found.start:
        click.echo(
            f"This is the alert's last window. For its peak, add --at {iso(episode.peak.start)}.", err=True
        )
    return found


@contextmanager
def opened(
    naming: Naming, settings: Settings, incidents: bool = False, alerts: bool = False, writes: bool = False
) -> Iterator[Results]:
    """Files are scanned only for what `naming` needs, and for the incidents or alerts that are asked for.

    For a command that only writes a verdict or a triage, the verdicts' file need not exist.
    """
    with ExitStack() as stack:
        incidents, alerts = incidents or bool(naming.incident), alerts or bool(naming.alert)
        if naming.paths:
            is_new = writes and settings.verdicts is not None and not settings.verdicts.exists()
            is_needed = incidents or alerts
            kept = stack.enter_context(closing(KeptRequests())) if is_needed and not writes else None
            scan = FileScan(naming.paths, settings, alerts, incidents, [] if is_new else None, kept)
            yield _in_files(stack, naming, scan, is_needed)
        else:
            yield _in_topics(stack, naming, settings)


def _in_files(stack: ExitStack, naming: Naming, scan: FileScan, is_needed: bool) -> Results:
    """An id says nothing by itself, so the files are scanned to find it."""
    settings = scan.settings
    scan.verdicts = [one for one in scan.verdicts if one.kind != "benign"]  # They would hide their alerts.
    archive = stack.enter_context(closing(ScanArchive(settings)))
    if is_needed:
        with progress_bar(scan.files, "Scanning") as update:
            scan.count(update)
        deque(archive.keep(scan.close_windows()), maxlen=0)
    entity = archive.alert(naming.alert, naming.time).entity if naming.alert else naming.entity
    with scan.finding_incidents(None if naming.is_for_all else entity) as find:
        found = IncidentIndex.of(find())
    return ScanResults(scan, archive, found)


def _in_topics(stack: ExitStack, naming: Naming, settings: Settings) -> Results:
    from helios_stream.stream.results.topic_results import TopicResults

    results = stack.enter_context(closing(TopicResults(stack.enter_context(pipeline(settings)))))
    archive = results.archive()
    results.take_settings_of(archive.alert(naming.alert, naming.time).start if naming.alert else naming.time)
    return results


@contextmanager
def pipeline(settings: Settings, flag: str = "--app-id") -> Iterator["Kafka"]:
    """Kafka, once it is known to have the topics of the app id, which `flag` gave."""
    if not settings.brokers:
        raise SettingsError("Say where the log is: name its files, or give --brokers HOST:PORT.")
    with connected(settings) as kafka:
        if kafka.partitions(kafka.topics.verdicts) is None:
            raise HeliosError(
                f"There is no topic {kafka.topics.verdicts}. Check {flag}, or start `helios run` first."
            )
        yield kafka
