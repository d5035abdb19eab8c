"""Where `inspect`, `rule`, `verdict` and `incident` look: in files, which they scan, or in Kafka."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from helios_stream.analysis.records import iso
from helios_stream.cli.naming import Naming
from helios_stream.cli.options import connected
from helios_stream.cli.printing.progress_bar import progress_bar
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.review.archive.base import Archive
from helios_stream.review.finding import Finding, NotFoundError, in_order
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.review.incidents.triage import TriageStore
from helios_stream.scanning.file_log import FileLog
from helios_stream.scanning.file_scan import FileScan
from helios_stream.scanning.kept_requests import KeptRequests
from helios_stream.scanning.scan_archive import ScanArchive
from helios_stream.scanning.verdict_file import VerdictFile
from helios_stream.settings import Settings

if TYPE_CHECKING:
    from helios_stream.stream.kafka.clients import Kafka
    from helios_stream.stream.results.topic_log import TopicLog


@dataclass(frozen=True)
class Source:
    """`settings` are those that the log is to be read by."""

    settings: Settings
    archive: Archive
    incidents: IncidentIndex
    triage: TriageStore
    log: "FileLog | TopicLog"

    def named(self, naming: Naming) -> Finding | Listed:
        return self.incidents.get(naming.incident) if naming.incident else self.finding(naming)

    def finding(self, naming: Naming) -> Finding:
        """On files, a pattern needs no record, so they need not have been scanned."""
        if naming.alert:
            found = self.archive.alert(naming.alert, naming.time)
            episode = self.archive.episode_of(found)
            if naming.time is None and episode and episode.peak.start != found.start:
                click.echo(
                    f"This is the alert's last window. For its peak, add --at {iso(episode.peak.start)}.",
                    err=True,
                )
            return found
        entity, pattern = naming.entity or "", naming.pattern or {}
        try:
            return self.archive.finding(entity, pattern, naming.time)
        except NotFoundError:
            if not isinstance(self.log, FileLog):
                raise
        start = (naming.time or 0) // self.settings.window * self.settings.window
        return Finding(entity, in_order(pattern, self.settings.categories), start, start)


@contextmanager
def opened(
    naming: Naming, settings: Settings, incidents: bool = False, alerts: bool = False, writes: bool = False
) -> Iterator[Source]:
    """It has what `naming` needs, and the `incidents` or `alerts` that are asked for.

    For a command that `writes` to it, the verdicts' file need not exist, and there is no evidence.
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
            yield _in_topics(stack, naming, settings, incidents)


def _in_files(stack: ExitStack, naming: Naming, scan: FileScan, is_needed: bool) -> Source:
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
    return Source(settings, archive, found, VerdictFile(settings.verdicts), FileLog(scan))


def _in_topics(stack: ExitStack, naming: Naming, settings: Settings, incidents: bool) -> Source:
    from helios_stream.stream.results.topic_archive import TopicArchive
    from helios_stream.stream.results.topic_incidents import TopicIncidents
    from helios_stream.stream.results.topic_log import TopicLog
    from helios_stream.stream.state.decision_topics import TriageTopic

    kafka = stack.enter_context(pipeline(settings))
    archive = stack.enter_context(closing(TopicArchive(kafka)))
    archive.refresh()
    found = stack.enter_context(closing(TopicIncidents(kafka))).index() if incidents else IncidentIndex()
    log = stack.enter_context(closing(TopicLog(kafka, archive)))
    time = archive.alert(naming.alert, naming.time).start if naming.alert else naming.time
    return Source(log.settings(time), archive, found, stack.enter_context(closing(TriageTopic(kafka))), log)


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
