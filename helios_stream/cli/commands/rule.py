"""`helios rule`."""

from typing import get_args

import click

from helios_stream.analysis.wording import percent
from helios_stream.cli.naming import (
    Naming,
    read_duration,
    time_limit_option,
    with_naming,
    with_source_settings,
)
from helios_stream.cli.options import json_option
from helios_stream.cli.printing.terminal import print_json
from helios_stream.cli.sources import named, opened
from helios_stream.logs.advice import shown
from helios_stream.review.evidence.model import identity
from helios_stream.rules import REMEDIES, TARGETS, Backtest, Options, Rule
from helios_stream.rules.condition import Field
from helios_stream.settings import Settings


@click.command()
@with_naming
@click.option("--target", type=click.Choice(TARGETS), required=True, help="The WAF to write it for.")
@click.option("--block", is_flag=True, help="Block the requests. Without this, the rule only logs or counts.")
@click.option(
    "--force", is_flag=True, help="Draft a blocking rule even if the backtest says that it does harm."
)
@click.option(
    "--drop", type=click.Choice(get_args(Field)), multiple=True, help="Leave a test out. Repeatable."
)
@click.option(
    "--remedy", type=click.Choice(REMEDIES), help="For an incident. By default, the best that is safe."
)
@click.option(
    "--ban-for", "ban_s", metavar="TIME", callback=read_duration, help="How long a ban lasts, such as 7d."
)
@time_limit_option
@json_option
@with_source_settings
def rule(
    naming: Naming,
    target: str,
    block: bool,
    force: bool,
    drop: tuple[str, ...],
    remedy: str | None,
    ban_s: int | None,
    limit_s: int,
    as_json: bool,
    settings: Settings,
) -> None:
    """Draft a WAF rule from an incident or a finding, and test it on the log. Helios never applies it.

    The rule goes to stdout. Its condition, backtest and notes go to stderr.
    """
    naming.check()
    with opened(naming, settings, incidents=True, alerts=not naming.incident) as results:
        subject = named(results, naming)
        options = Options(target, block, force, drop, remedy, ban_s, int(results.clock.time()))
        drafted = results.rule(subject, options, limit_s)
    if as_json:
        print_json([identity(subject) | drafted.to_dict()])
        return
    click.echo(drafted.text.rstrip("\n"))
    for line in _about(drafted, bool(naming.incident)):
        click.echo(shown(line, 100_000), err=True)


def _about(drafted: Rule, is_incident: bool) -> list[str]:
    aim = "the attack" if is_incident else "the anomaly"

    def shares(test: Backtest) -> list[str]:
        counts = {
            aim: (test.anomaly_matched, test.anomaly_total),
            "normal requests": (test.normal_matched, test.normal_total),
        }
        return [
            f"{percent(part, whole)} of {name} ({part:,} of {whole:,})"
            for name, (part, whole) in counts.items()
        ]

    elsewhere = "" if is_incident else ", or from other windows of the alert"
    others = drafted.backtest.attackers_matched
    without = {one.field: one.without for one in drafted.tests if one.without and one.field != "host"}
    sections = {
        f"It {'blocks' if drafted.block else 'only logs'} a request when:": drafted.condition,
        "Dropped:": list(map(str, drafted.dropped)),
        f"On the log from {drafted.span[0]} to {drafted.span[1]} it matched:": shares(drafted.backtest)
        + [f"{others:,} more requests of known attackers{elsewhere}"] * bool(others),
        "Drafted on the first half alone, it would have matched in the second:": shares(drafted.held_out)
        if drafted.held_out
        else [],
        "It would match, with:": [
            f"--drop {name}: {' and '.join(shares(test))}" for name, test in without.items()
        ],
        "Notes:": drafted.notes,
        "Warnings:": drafted.warnings,
    }
    return [
        line for title, items in sections.items() if items for line in ("", title, *(f"  {i}" for i in items))
    ]
