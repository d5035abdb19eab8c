"""`helios rule`."""

import click

from helios_stream.cli.findings import Subject, collect, time_limit_option, with_source_settings, with_subject
from helios_stream.cli.options import json_option
from helios_stream.cli.tables import print_json
from helios_stream.logs.advice import shown
from helios_stream.review.evidence.model import naming
from helios_stream.review.pages.wording import percent
from helios_stream.rules import TARGETS, Rule
from helios_stream.settings import Settings


@click.command()
@with_subject
@click.option("--target", type=click.Choice(TARGETS), required=True, help="The WAF to write it for.")
@click.option("--block", is_flag=True, help="Block the requests. Without this, the rule only logs or counts.")
@time_limit_option
@json_option
@with_source_settings
def rule(subject: Subject, target: str, block: bool, limit_s: int, as_json: bool, settings: Settings) -> None:
    """Draft a WAF rule from a finding, and test it on the entity's requests. Helios never applies it.

    The rule goes to stdout. Its condition, backtest and notes go to stderr.
    """
    finding, collector = collect(subject, settings, limit_s, for_rule=True)
    drafted = collector.rule(finding, target, block)
    if as_json:
        print_json([naming(finding) | drafted.to_dict()])
        return
    click.echo(drafted.text.rstrip("\n"))
    for line in _about(drafted):
        click.echo(shown(line, 100_000), err=True)


def _about(drafted: Rule) -> list[str]:
    test = drafted.backtest
    shares = {
        "the anomaly": (test.anomaly_matched, test.anomaly_total),
        "normal requests": (test.normal_matched, test.normal_total),
    }
    sections = {
        f"It {'blocks' if drafted.block else 'only logs'} a request when:": drafted.condition,
        "Dropped from the finding:": list(map(str, drafted.dropped)),
        "In the backtest it matched:": [
            f"{percent(part, whole)} of {name} ({part:,} of {whole:,})"
            for name, (part, whole) in shares.items()
        ],
        "Notes:": drafted.notes,
    }
    return [
        line for title, items in sections.items() if items for line in ("", title, *(f"  {i}" for i in items))
    ]
