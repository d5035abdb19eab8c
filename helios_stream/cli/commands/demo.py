"""`helios demo`."""

import logging
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click
import orjson
import polars as pl

from helios_stream.cli.options import connected, warn, with_settings
from helios_stream.cli.printing.demo_results import FAMILIES, show_lists, show_planted
from helios_stream.cli.printing.terminal import Terminal
from helios_stream.cli.worker_process import start_logging, stop_on_signals
from helios_stream.errors import DrainStoppedError, HeliosError, SettingsError
from helios_stream.live.clock import SYSTEM_CLOCK
from helios_stream.review.console.access import Access
from helios_stream.review.incidents.index import IncidentIndex
from helios_stream.review.pages.commands import PLACEHOLDER, Commands
from helios_stream.review.report.report import Report
from helios_stream.review.results import Results
from helios_stream.settings import Settings
from helios_stream.simulator import Simulation, render
from helios_stream.simulator.stories import StoryFleet
from helios_stream.stream.embedded import embedded_broker
from helios_stream.stream.kafka.clients import Topics
from helios_stream.stream.kafka.sender import Sender
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.results.topic_results import TopicResults
from helios_stream.stream.running import run, serve_console

# Enough sites to rank, and hours for alerts to learn from.
_SITES, _HOURS, _EVENTS = 16, 12, 70_000
_STORIES = {  # Each with its host, and what it is.
    "download-settings": ("wren-books.example", "a scan that finds /.env"),
    "probe-as-crawler": ("tern-clinic.example", "a scan under Googlebot's name"),
}
_STORIES_FROM_H = 6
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
    """Run the real agents on simulated attacks, and show the recommendations, alerts and incidents.

    It uses an embedded broker. With --brokers it makes topics named helios-demo-* there, and leaves them.
    """
    if serve and (settings.http == "off" or Access(settings, SYSTEM_CLOCK).is_closed):
        raise SettingsError("--serve needs a loopback address in --http, or a token for any other.")
    start_logging("plain", logging.WARNING)
    start = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
    simulation = Simulation(
        seed, _SITES, _HOURS, _EVENTS, start, FAMILIES, attack_count=len(FAMILIES), rates=(1, 8)
    )
    hosts = {name: host for name, (host, _) in _STORIES.items()}
    stories = StoryFleet(seed, list(hosts), start + timedelta(hours=_STORIES_FROM_H), hosts)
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
        sites = _SITES + len(_STORIES)
        click.echo(
            f"Simulated {sender.lines:,} requests to {sites} sites over {_HOURS} hours. Running.", err=True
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
        click.echo(f"Published {len(records):,} records of {counted:,} requests in {took:.0f} s.", err=True)
        with closing(TopicResults(kafka)) as results:
            incidents = results.incidents()
            terminal, planted = Terminal(), simulation.planted
            show_lists(terminal, next(one for one in planted if one.family == "burst"), records, incidents)
            show_planted(terminal, planted, dict(_STORIES.values()), records, incidents)
            try:
                _write_report(results, incidents, report)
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


def _write_report(results: Results, incidents: IncidentIndex, path: Path) -> None:
    click.get_text_stream("stdout").flush()
    report = Report(results.archive(), incidents, results.settings, Commands([], results.settings))
    results.log.collect(report.collector, _READ_LIMIT_S)
    report.write(path, "the demo", [_NOTE], _READ_LIMIT_S)
    click.echo(f"\nWrote {path}. Open it for the charts, the evidence and the drafted rules.", err=True)
