"""`helios tail`."""

import sys
from collections.abc import Iterable
from functools import partial
from itertools import groupby

import click
import orjson
from confluent_kafka import Message

from helios_stream.analysis.incidents.published import SCHEMA
from helios_stream.cli.options import alerts_option, connected, json_option, warn, with_settings
from helios_stream.cli.printing.terminal import Terminal, print_json
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.settings import Settings
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.state.incident_topic import incident_in, need_incidents


@click.command()
@json_option
@click.option("--follow/--no-follow", default=True, help="Wait for more, or exit at the topic's present end.")
@click.option("--new", is_flag=True, help="Skip what is on the topic already.")
@alerts_option
@click.option("--incidents", is_flag=True, help="Print the incidents topic instead: each change as it comes.")
@with_settings("brokers", "app_id", "kafka")
def tail(
    as_json: bool, follow: bool, new: bool, only_alerts: bool, incidents: bool, settings: Settings
) -> None:
    """Print the recommendations or the incidents topic from its start, and then what is published next."""
    if incidents and only_alerts:
        raise SettingsError("Give --incidents or --alerts, but not both.")
    show = partial(_show_incidents if incidents else partial(_show_records, only_alerts), Terminal(), as_json)
    with connected(settings) as kafka:
        topic = kafka.topics.incidents if incidents else kafka.topics.recommendations
        if incidents:
            need_incidents(kafka)
        elif kafka.partitions(topic) is None:
            raise HeliosError(f"There is no topic {topic}. Check --app-id, or start `helios run` first.")
        with TopicReader(kafka, topic, kafka.ends(topic) if new else None) as messages:
            show(messages.read_to())
            while follow:
                sys.stdout.flush()
                show(messages.poll(0.5, limit=10_000))


def _show_records(only_alerts: bool, terminal: Terminal, as_json: bool, messages: Iterable[Message]) -> None:
    records = (orjson.loads(message.value() or b"") for message in messages)
    for _, group in groupby(records, lambda record: record["window_start"]):
        window = [record for record in group if record["alerts"] or not only_alerts]
        if as_json:
            print_json(window)
            continue
        if not only_alerts:
            terminal.recommendations(window)
        terminal.alerts(window)


def _show_incidents(terminal: Terminal, as_json: bool, messages: Iterable[Message]) -> None:
    for message in messages:
        try:
            found = incident_in(message)
        except ValueError:
            warn(f"Skipped offset {message.offset()} of {message.topic()}: Helios did not write it.")
            continue
        entity, kind = found.context.entity, found.context.kind
        if as_json:
            withdrawn = {"schema": SCHEMA, "id": found.id, "entity": entity, "kind": kind}
            print_json([found.incident or withdrawn | {"status": "withdrawn"}])
        elif found.incident:
            terminal.incident_change(found.incident)
        else:
            terminal.withdrawal(kind, found.id, entity)
