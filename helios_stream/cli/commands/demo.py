"""`helios demo`."""

import logging
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click
import orjson
import polars as pl

from helios_stream.analysis.records import Record
from helios_stream.cli.options import connected, warn, with_settings
from helios_stream.cli.tables import Terminal, pattern
from helios_stream.cli.worker_process import start_logging, stop_on_signals
from helios_stream.errors import DrainStoppedError, HeliosError, SettingsError
from helios_stream.review.archive.topic_archive import TopicArchive
from helios_stream.review.console.access import Access
from helios_stream.review.evidence.topic_log import TopicLog
from helios_stream.review.incidents.index import IncidentIndex
from helios_stream.review.incidents.topic_incidents import TopicIncidents
from helios_stream.review.incidents.triage import Standings
from helios_stream.review.pages import attention
from helios_stream.review.pages.commands import PLACEHOLDER, Commands
from helios_stream.review.report.report import Report
from helios_stream.running import run, serve_console
from helios_stream.settings import Settings
from helios_stream.simulator import Planted, Simulation, render
from helios_stream.simulator.stories import StoryFleet
from helios_stream.stream.embedded import embedded_broker
from helios_stream.stream.kafka.clients import Kafka, Topics
from helios_stream.stream.kafka.sender import Sender
from helios_stream.stream.kafka.topic_reader import TopicReader

# Compressed, this much fits the embedded broker.
_SITES, _HOURS, _EVENTS, _ATTACKS = 30, 20, 350_000, 7
_STORIES, _STORIES_FROM_H = ("download-repository", "guess-right-form", "use-shell"), 13
_PARTITIONS = 4  # What the embedded broker gives every topic.
_READ_LIMIT_S = 15
_NOTE = (
    "The traffic is simulated. To try verdicts and blocking rules on it, run helios demo --serve. "
    f"The commands in this report are for a log of your own, in place of {PLACEHOLDER}."
)


@click.command()
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Another seed gives other traffic.")
@click.option(
    "--report",
    type=Path,
    default="helios-demo.html",
    show_default=True,
    metavar="FILE",
    help="Where the report goes.",
)
@click.option("--serve", is_flag=True, help="Then keep the console up, until Ctrl-C.")
@with_settings("brokers", "kafka", "http", "token")
def demo(seed: int, report: Path, serve: bool, settings: Settings) -> None:
    """Run the real agents on simulated traffic, and show what was planted beside what was found.

    It uses an embedded broker. With --brokers it makes topics named helios-demo-* there, and leaves them.
    """
    if serve and (settings.http == "off" or Access(settings).is_closed):
        raise SettingsError("--serve needs a loopback address in --http, or a token for any other.")
    start_logging("plain", logging.WARNING)
    start = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
    simulation = Simulation(seed, _SITES, _HOURS, _EVENTS, start, attack_count=_ATTACKS)
    stories = StoryFleet(seed, _STORIES, start + timedelta(hours=_STORIES_FROM_H))
    app_id = f"helios-demo-{uuid.uuid4().hex[:6]}"
    topic = f"{app_id}-logs"
    with ExitStack() as stack:
        topics = [topic, *vars(Topics.of(app_id)).values()]
        settings = Settings(
            brokers=settings.brokers or stack.enter_context(embedded_broker(topics)),
            kafka={"compression.type": "zstd"} | (settings.kafka if settings.brokers else {}),
            topic=topic,
            app_id=app_id,
            state_dir=stack.enter_context(tempfile.TemporaryDirectory()),
            http=settings.http,
            token=settings.token,
            drain=True,
            watch_partitions=_PARTITIONS,
        )
        kafka = stack.enter_context(connected(settings))
        sender = Sender(kafka, topic, _PARTITIONS, lines_per_message=500)
        for batch in _with_stories(simulation, stories):
            sender.send(render(batch))
        sender.flush()
        click.echo(
            f"Sent {sender.lines:,} requests to {_SITES + len(_STORIES)} sites over {_HOURS} hours. Running.",
            err=True,
        )

        began, stop = time.monotonic(), stop_on_signals()
        try:
            run(settings.replace(http="off"), stop=stop)
        except DrainStoppedError:  # There is nothing to resume, so it ends as any interrupted command does.
            raise click.Abort from None
        with TopicReader(kafka, kafka.topics.recommendations) as reader:
            records = [orjson.loads(message.value() or b"") for message in reader.read_to()]
        counted = sum(record["requests"] for record in records)
        took = time.monotonic() - began
        click.echo(f"Published {len(records):,} records of {counted:,} requests in {took:.0f} s.\n", err=True)
        _compare(simulation.planted, records)
        with closing(TopicIncidents(kafka)) as published:
            incidents = published.index()
        _show_incidents(incidents)
        try:
            _write_report(kafka, incidents, report)
        except HeliosError as error:
            if not serve:
                raise
            warn(str(error))  # The console needs no folder to write to.
        if serve:
            serve_console(kafka, stop, lambda url: click.echo(f"Serving on {url} until Ctrl-C.", err=True))


def _with_stories(simulation: Simulation, stories: StoryFleet) -> Iterator[pl.DataFrame]:
    """Both logs as one, in time order."""
    waiting = pl.concat(stories.batches())
    for batch in simulation.batches():
        is_due = waiting["timestamp"] <= batch["timestamp"].max()
        yield pl.concat([batch, waiting.filter(is_due)], how="diagonal_relaxed").sort(
            "timestamp", maintain_order=True
        )
        waiting = waiting.filter(~is_due)


def _show_incidents(incidents: IncidentIndex) -> None:
    terminal, found = Terminal(), attention.of(incidents.all, Standings())
    terminal.line(f"\n{found.headline}. {found.rest}\n", "bold")
    terminal.incidents([one.whole() for one in found.high + found.medium], {}, brief=True)


def _write_report(kafka: Kafka, incidents: IncidentIndex, path: Path) -> None:
    click.get_text_stream("stdout").flush()
    with closing(TopicArchive(kafka)) as archive, closing(TopicLog(kafka, archive)) as log:
        archive.refresh()
        report = Report(archive, incidents, kafka.settings, Commands([], kafka.settings))
        log.collect(report.collector, _READ_LIMIT_S)
        report.write(path, "the demo", [_NOTE], _READ_LIMIT_S)
    click.echo(f"\nWrote {path}. Open it for the charts, the evidence and the drafted rules.", err=True)


def _compare(planted: Sequence[Planted], records: Sequence[Record]) -> None:
    terminal = Terminal()
    others = {(record["entity"], alert["id"]) for record in records for alert in record["alerts"]}
    found = 0
    for attack in sorted(planted, key=lambda attack: attack.start):
        during = sorted(
            (one for one in records if _overlaps(one, attack)), key=lambda one: one["window_start"]
        )
        alerts = [
            alert for record in during for alert in record["alerts"] if _agree(alert["pattern"], attack)
        ]
        places = [
            place
            for record in during
            for place, one in enumerate(record["recommendations"], 1)
            if _agree(one["combination"], attack)
        ]
        found += bool(alerts)
        others -= {(attack.entity, alert["id"]) for alert in alerts}
        terminal.line(f"{attack.start:%H:%M} {attack.entity}: {attack.family.replace('_', ' ')}", "bold")
        terminal.line(f"  planted  {pattern(attack.pattern)}, {attack.requests:,} requests")
        if alerts:
            listed = f"; recommendation {min(places)}" if places else ""
            sizes = f"{alerts[0]['observed']:,} in an hour, {alerts[0]['expected']:,.0f} expected{listed}"
            terminal.line(f"  found    {pattern(alerts[0]['pattern'])}, {sizes}", "green")
        else:
            why = " (the site is still learning)" if any(record["learning"] for record in during) else ""
            terminal.line(
                f"  no alert{why}" + (f", but recommendation {min(places)}" if places else ""), "red"
            )
    terminal.line(
        f"\nAlerts found {found} of {len(planted)} planted attacks. Other alerts: {len(others)}.", "bold"
    )


def _overlaps(record: Record, attack: Planted) -> bool:
    start, end = (datetime.fromisoformat(record[name]) for name in ("window_start", "window_end"))
    return record["entity"] == attack.entity and start < attack.end and attack.start < end


def _agree(labels: dict[str, str], attack: Planted) -> bool:
    """They share a label, and differ in none."""
    shared = labels.keys() & attack.pattern.keys()
    return bool(shared) and all(labels[category] == attack.pattern[category] for category in shared)
