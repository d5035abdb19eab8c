"""How `inspect`, `rule` and `verdict` name a finding, and reach its requests in files or in Kafka."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import click

from helios_stream.cli.options import Command, connected, with_settings
from helios_stream.cli.progress_bar import progress_bar
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.logs.files import LogFiles, find_files
from helios_stream.review.archive.base import Archive
from helios_stream.review.archive.scan_archive import ScanArchive
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.evidence.file_log import FileLog
from helios_stream.review.finding import Finding, in_order, read_pattern, read_time
from helios_stream.scanning.file_scan import FileScan
from helios_stream.settings import ANALYSIS, FILES, INPUT, Settings
from helios_stream.settings.types import seconds

if TYPE_CHECKING:
    from helios_stream.stream.kafka.clients import Kafka

_OPTIONS = (
    click.argument("paths", metavar="[FILE]...", nargs=-1),
    click.option("--alert", metavar="ID", help="An alert, by its id."),
    click.option("--for", "name", metavar="ENTITY", help="Or else the entity, such as shop.example."),
    click.option(
        "--pattern", "pairs", metavar="CATEGORY=LABEL", multiple=True, help="And a label. Repeatable."
    ),
    click.option("--encoded", is_flag=True, help="--for and --pattern are percent-encoded."),
    click.option("--at", metavar="TIME", help="A time in the window. For an alert, by default its latest."),
)


@dataclass(frozen=True)
class Subject:
    """A finding as the flags give it: `alert`, or `entity` and `pattern`."""

    paths: tuple[str, ...]
    alert: str | None
    entity: str | None
    pattern: dict[str, str]
    time: int | None


def with_subject(command: Command) -> Command:
    """Add the flags that name a finding, and pass the command `subject`."""

    @wraps(command)
    def with_read(
        paths: tuple[str, ...],
        alert: str | None,
        name: str | None,
        pairs: tuple[str, ...],
        encoded: bool,
        at: str | None,
        **arguments: Any,
    ) -> Any:
        if alert and (name or pairs):
            raise SettingsError("Give --alert, or --for with --pattern, but not both.")
        try:
            "".join([name or "", *pairs]).encode()
        except UnicodeEncodeError:
            raise SettingsError("--for and --pattern must be UTF-8. For other text, see --encoded.") from None
        decode = unquote if encoded else str
        pattern = read_pattern(map(decode, pairs))
        subject = Subject(paths, alert, name and decode(name), pattern, read_time(at) if at else None)
        return command(subject=subject, **arguments)

    for option in reversed(_OPTIONS):
        option(with_read)
    return with_read


def _duration(_: click.Context, __: click.Parameter, text: str) -> int:
    try:
        return seconds(text)
    except ValueError as error:
        raise SettingsError(f"--time-limit is wrong: {error}.") from None


time_limit_option = click.option(
    "--time-limit",
    "limit_s",
    metavar="TIME",
    default="2m",
    show_default=True,
    callback=_duration,
    help="How long to read the log. What is found by then is marked partial.",
)
with_source_settings = with_settings(INPUT, ANALYSIS, FILES, "brokers", "app_id", "kafka")


def collect(subject: Subject, settings: Settings, limit_s: int, for_rule: bool) -> tuple[Finding, Collector]:
    """Find the finding, and read its requests again."""
    if not subject.alert and not (subject.entity and subject.pattern and subject.time is not None):
        raise SettingsError("Name a finding: --alert ID, or --for ENTITY --pattern CATEGORY=LABEL --at TIME.")
    with ExitStack() as stack:
        if subject.paths:
            finding, files = stack.enter_context(in_files(subject, settings))
            collector = Collector(settings, [finding], [finding] * for_rule)
            files.collect(collector, limit_s)
            return finding, collector
        from helios_stream.review.evidence.topic_log import TopicLog

        kafka, archive = stack.enter_context(published(settings))
        finding, log = named(subject, archive), stack.enter_context(closing(TopicLog(kafka, archive)))
        collector = Collector(log.settings(finding.start), [finding], [finding] * for_rule)
        log.collect(collector, collector.own_windows + collector.earlier_windows, limit_s)
        return finding, collector


def named(subject: Subject, archive: Archive) -> Finding:
    if subject.alert:
        return archive.alert(subject.alert, subject.time)
    return archive.finding(subject.entity or "", subject.pattern, subject.time)


@contextmanager
def in_files(subject: Subject, settings: Settings) -> Iterator[tuple[Finding, FileLog]]:
    """An alert's id says nothing by itself, so the files are scanned to find it."""
    if not subject.alert:
        paths, start = find_files(subject.paths), (subject.time or 0) // settings.window * settings.window
        finding = Finding(subject.entity or "", in_order(subject.pattern, settings.categories), start, start)
        yield finding, FileLog(LogFiles(paths), paths)
        return
    scan = FileScan(subject.paths, settings)
    scan.verdicts = [one for one in scan.verdicts if one.kind != "benign"]  # They would hide their alerts.
    with closing(FileLog(scan.files, scan.paths)) as log, closing(ScanArchive(settings)) as archive:
        with progress_bar(scan.files, "Finding the alert") as update:
            scan.count(update, log.first_pass())
        deque(archive.keep(scan.close_windows()), maxlen=0)
        yield named(subject, archive), log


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


@contextmanager
def published(settings: Settings) -> Iterator[tuple["Kafka", Archive]]:
    from helios_stream.review.archive.topic_archive import TopicArchive

    with pipeline(settings) as kafka, closing(TopicArchive(kafka)) as archive:
        archive.refresh()
        yield kafka, archive
