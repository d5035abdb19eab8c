"""Turns settings into a command's flags."""

import getpass
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.settings import Settings, flag
from helios_stream.settings.loading import load_settings

if TYPE_CHECKING:
    from helios_stream.stream.kafka.clients import Kafka

Command = Callable[..., Any]

json_option = click.option(
    "--json", "as_json", is_flag=True, envvar="HELIOS_JSON", help="Print JSON, one object to a line."
)


alerts_option = click.option(
    "--alerts",
    "only_alerts",
    is_flag=True,
    help="Print only alerts, or with --json the records that have any.",
)


def warn(message: str) -> None:
    click.echo(f"Warning: {message}", err=True)


def login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise SettingsError("Say who you are: --author NAME.") from None


def with_settings(*chosen: str) -> Callable[[Command], Command]:
    """Add the flags of these groups or single settings, and pass the command `settings`."""
    names = [name for name in Settings.model_fields if name in chosen or describe(name)["group"] in chosen]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_loaded(config: Path | None, **arguments: Any) -> Any:
            given = {name: arguments.pop(name) for name in names}
            flags = {name: value for name, value in given.items() if value not in (None, ())}
            return command(settings=load_settings(flags, os.environ, config, warn), **arguments)

        for name in reversed(names):
            _option(name)(with_loaded)
        config = click.option(
            "--config", type=Path, metavar="FILE", envvar="HELIOS_CONFIG", help="A TOML file of settings."
        )
        return config(with_loaded)

    return decorate


def describe(name: str) -> dict[str, str]:
    """A setting's `group`, `metavar`, `text` and `default`."""
    field = Settings.model_fields[name]
    assert isinstance(field.json_schema_extra, dict)
    about = {key: str(value) for key, value in field.json_schema_extra.items()}
    return about | {"text": field.description or "", "default": str(field.default or "")}


@contextmanager
def connected(settings: Settings) -> Iterator["Kafka"]:
    """Kafka, for a command that ends rather than wait for it."""
    from confluent_kafka import KafkaException

    from helios_stream.stream.kafka.clients import Kafka

    kafka = Kafka(settings)
    kafka.connect()
    try:
        yield kafka
    except KafkaException as failure:
        raise HeliosError(f"{kafka.explain(failure)}. Check --brokers, --topic and --app-id.") from None


def _option(name: str) -> Callable[[Command], Command]:
    about = describe(name)
    text = about["text"] + (f"  [default: {about['default']}]" if about["default"] else "")
    if not about["metavar"]:
        return click.option(f"{flag(name)}/--no-{flag(name)[2:]}", name, default=None, help=text)
    return click.option(flag(name), name, metavar=about["metavar"], multiple="Repeatable" in text, help=text)
