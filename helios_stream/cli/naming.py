"""The flags by which `inspect`, `rule` and `verdict` name a finding or an incident."""

from dataclasses import dataclass
from functools import wraps
from typing import Any
from urllib.parse import unquote

import click

from helios_stream.cli.options import Command, with_settings
from helios_stream.errors import SettingsError
from helios_stream.review.finding import read_pattern, read_time
from helios_stream.settings import ANALYSIS, FILES, INCIDENTS, INPUT
from helios_stream.settings.types import seconds

_OPTIONS = (
    click.argument("paths", metavar="[FILE]...", nargs=-1),
    click.option(
        "--incident", metavar="ID", help="An incident, by its id. With files, --for speeds the search."
    ),
    click.option("--alert", metavar="ID", help="An alert, by its id."),
    click.option("--for", "name", metavar="ENTITY", help="Or else the entity, such as shop.example."),
    click.option(
        "--pattern", "pairs", metavar="CATEGORY=LABEL", multiple=True, help="And a label. Repeatable."
    ),
    click.option("--encoded", is_flag=True, help="--for and --pattern are percent-encoded."),
    click.option("--at", metavar="TIME", help="A time in the window. For an alert, by default its latest."),
)


@dataclass(frozen=True)
class Naming:
    """What the flags name: `incident`, `alert`, or `entity` and `pattern`."""

    paths: tuple[str, ...]
    incident: str | None = None
    alert: str | None = None
    entity: str | None = None
    pattern: dict[str, str] | None = None
    time: int | None = None
    is_for_all: bool = False  # What is done with it bears on every entity.

    def check(self) -> None:
        """Raises SettingsError unless it is one incident or one finding."""
        if self.incident and (self.pattern or self.time is not None):
            raise SettingsError("--incident names all of an incident. Leave out --pattern and --at.")
        if not (self.incident or self.alert or (self.entity and self.pattern and self.time is not None)):
            raise SettingsError(
                "Name a finding: --incident ID, --alert ID, or --for ENTITY --pattern CATEGORY=LABEL "
                "--at TIME."
            )


def with_naming(command: Command) -> Command:
    """Add the flags, and pass the command `naming`."""

    @wraps(command)
    def with_read(
        paths: tuple[str, ...],
        incident: str | None,
        alert: str | None,
        name: str | None,
        pairs: tuple[str, ...],
        encoded: bool,
        at: str | None,
        **arguments: Any,
    ) -> Any:
        if alert and (name or pairs or incident):
            other = "--incident" if incident else "--for with --pattern"
            raise SettingsError(f"Give --alert, or {other}, but not both.")
        try:
            "".join([name or "", *pairs]).encode()
        except UnicodeEncodeError:
            raise SettingsError("--for and --pattern must be UTF-8. For other text, see --encoded.") from None
        decode = unquote if encoded else str
        pattern, time = read_pattern(map(decode, pairs)), read_time(at) if at else None
        return command(
            naming=Naming(paths, incident, alert, name and decode(name), pattern, time), **arguments
        )

    for option in reversed(_OPTIONS):
        option(with_read)
    return with_read


def read_duration(_: click.Context, option: click.Parameter, text: str | None) -> int | None:
    try:
        return None if text is None else seconds(text)
    except ValueError as error:
        raise SettingsError(f"{option.opts[0]} is wrong: {error}.") from None


time_limit_option = click.option(
    "--time-limit",
    "limit_s",
    metavar="TIME",
    default="2m",
    show_default=True,
    callback=read_duration,
    help="How long to read the log. What is found by then is marked partial.",
)
with_source_settings = with_settings(INPUT, ANALYSIS, INCIDENTS, FILES, "brokers", "topic", "app_id", "kafka")
