"""`helios simulate`."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import BinaryIO

import click
import orjson
import polars as pl
from click.core import ParameterSource

from helios_stream.errors import SettingsError
from helios_stream.simulator import FORMATS, STORIES, Simulation, StoryFleet, render
from helios_stream.simulator.simulation import START
from helios_stream.simulator.stories.look_alikes import LOOK_ALIKES

_POSITIVE = click.IntRange(min=1)


@click.command(context_settings={"show_default": True})
@click.option("--output", "-o", type=click.File("wb"), default="-", help="Where the events go.")
@click.option("--labels", type=click.File("wb"), help="Where the planted attacks go, as JSON lines.")
@click.option("--format", "log_format", type=click.Choice(FORMATS), default=FORMATS[0])
@click.option("--seed", type=click.IntRange(min=0), default=0)
@click.option("--sites", type=_POSITIVE, default=120)
@click.option("--hours", type=_POSITIVE, default=24)
@click.option("--events", type=_POSITIVE, help="Aim for this many. By default 200 to 20,000 a site and hour.")
@click.option("--start", type=click.DateTime(), default=f"{START:%Y-%m-%d}", help="The first hour, in UTC.")
@click.option("--attacks/--no-attacks", default=True)
@click.option(
    "--incidents",
    is_flag=True,
    help="Write instead six hours of small sites, each with one attack or look-alike and named after it.",
)
@click.option(
    "--live",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Play each simulated hour in this many seconds, stamped with the present time.",
)
def simulate(
    output: BinaryIO,
    labels: BinaryIO | None,
    log_format: str,
    seed: int,
    sites: int,
    hours: int,
    events: int | None,
    start: datetime,
    attacks: bool,
    incidents: bool,
    live: float | None,
) -> None:
    """Write seeded traffic for many sites, with planted attacks. The same flags give the same bytes."""
    start = start.replace(tzinfo=UTC)
    simulation = (
        _stories(seed, start, attacks)
        if incidents
        else Simulation(seed, sites, hours, events, start, attacks)
    )
    began = datetime.now(UTC)

    def played(when: datetime) -> str:
        return f"{began + (when - start) * (live / 3600) if live else when:%FT%TZ}"

    if isinstance(simulation, StoryFleet):
        planted = [story.to_dict() for story in simulation.stories if story.incidents]
    else:
        planted = [
            one.to_dict() | {"start": played(one.start), "end": played(one.end)} for one in simulation.planted
        ]
    if labels:
        labels.writelines(orjson.dumps(one, option=orjson.OPT_APPEND_NEWLINE) for one in planted)
        labels.flush()
    written = 0
    for batch in simulation.batches():
        for part in _in_time(batch, start, began, live) if live else [batch]:
            output.write(render(part, log_format))
            output.flush()
        written += len(batch)
    click.echo(f"Events: {written:,}. Planted attacks: {len(planted):,}.", err=True)


def _stories(seed: int, start: datetime, attacks: bool) -> StoryFleet:
    context = click.get_current_context()
    for name in ("sites", "hours", "events"):
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise SettingsError(f"The stories of --incidents have their own size. Leave out --{name}.")
    return StoryFleet(seed, STORIES if attacks else tuple(LOOK_ALIKES), start)


def _in_time(batch: pl.DataFrame, start: datetime, began: datetime, hour_s: float) -> Iterator[pl.DataFrame]:
    """Yield the events of each second once that second is over."""
    elapsed_ms = (pl.col("timestamp").dt.epoch("ms") - start.timestamp() * 1000) * (hour_s / 3600)
    stamp = (elapsed_ms + began.timestamp() * 1000).cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
    batch = batch.with_columns(timestamp=stamp)
    for _, part in batch.group_by(pl.col("timestamp").dt.epoch("s").alias("second"), maintain_order=True):
        time.sleep(max(part["timestamp"][-1].timestamp() - time.time(), 0))
        yield part
