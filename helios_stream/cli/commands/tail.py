"""`helios tail`."""

import sys
from collections.abc import Iterable
from itertools import groupby

import click
import orjson
from confluent_kafka import Message

from helios_stream.cli.options import alerts_option, connected, json_option, with_settings
from helios_stream.cli.tables import Terminal, print_json
from helios_stream.errors import HeliosError
from helios_stream.settings import Settings
from helios_stream.stream.kafka.topic_reader import TopicReader


@click.command()
@json_option
@click.option("--follow/--no-follow", default=True, help="Wait for more, or exit at the topic's present end.")
@click.option("--new", is_flag=True, help="Skip what is on the topic already.")
@alerts_option
@with_settings("brokers", "app_id", "kafka")
def tail(as_json: bool, follow: bool, new: bool, only_alerts: bool, settings: Settings) -> None:
    """Print the recommendations topic from its start, and then what is published next."""
    terminal = Terminal()

    def show(messages: Iterable[Message]) -> None:
        records = (orjson.loads(message.value() or b"") for message in messages)
        for _, group in groupby(records, lambda record: record["window_start"]):
            window = [record for record in group if record["alerts"] or not only_alerts]
            if as_json:
                print_json(window)
                continue
            if not only_alerts:
                terminal.recommendations(window)
            terminal.alerts(window)
        sys.stdout.flush()

    with connected(settings) as kafka:
        topic = kafka.topics.recommendations
        if kafka.partitions(topic) is None:
            raise HeliosError(f"There is no topic {topic}. Check --app-id, or start `helios run` first.")
        with TopicReader(kafka, topic, kafka.ends(topic) if new else None) as messages:
            show(messages.read_to())
            while follow:
                show(messages.poll(0.5, limit=10_000))
