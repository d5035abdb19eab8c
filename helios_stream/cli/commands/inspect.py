"""`helios inspect`."""

import click

from helios_stream.analysis.records import iso
from helios_stream.cli.findings import Subject, collect, time_limit_option, with_source_settings, with_subject
from helios_stream.cli.options import json_option
from helios_stream.cli.tables import Terminal, pattern, print_json
from helios_stream.logs.advice import shown
from helios_stream.review.evidence.model import TITLES, Evidence
from helios_stream.review.finding import NotFoundError
from helios_stream.review.pages.wording import percent
from helios_stream.settings import Settings


@click.command()
@with_subject
@time_limit_option
@json_option
@with_source_settings
def inspect(subject: Subject, limit_s: int, as_json: bool, settings: Settings) -> None:
    """Show the requests behind a finding: their top clients, paths, user agents and statuses, and samples.

    It reads the files again, or with --brokers the window's part of the log topic.
    """
    finding, collector = collect(subject, settings, limit_s, for_rule=False)
    evidence = collector.evidence(finding)
    if not evidence.requests:
        advice = " ".join(evidence.gaps) or "Check --for, --pattern and --at: letter case matters."
        raise NotFoundError(
            f"None of the {evidence.entity_requests:,} requests of '{shown(finding.entity, 80)}' in the "
            f"window of {iso(finding.start)} has {pattern(finding.pattern)}. {shown(advice, 600)}"
        )
    if as_json:
        print_json([evidence.to_dict()])
    else:
        _show(evidence, Terminal())


def _show(evidence: Evidence, terminal: Terminal) -> None:
    finding, total = evidence.finding, evidence.requests
    terminal.line(f"{iso(finding.start)}  {shown(finding.entity, 80)}  {pattern(finding.pattern)}", "bold")
    share = percent(total, evidence.entity_requests)
    terminal.line(f"{total:,} of {evidence.entity_requests:,} requests ({share})")
    if evidence.gaps:
        terminal.line(f"Partial. {shown(' '.join(evidence.gaps), 600)}", "yellow")
    width = len(f"{total:,}")
    for field, top in evidence.top.items():
        terminal.line(f"\n{TITLES[field]} ({top.distinct:,})", "bold")
        for count in top.values:
            value = "(not logged)" if count.value is None else shown(count.value, 500)
            terminal.line(f"  {count.requests:{width},}  {percent(count.requests, total):>6}  {value}")
    terminal.line("\nSample lines", "bold")
    for sample in evidence.samples:
        terminal.line(f"  {shown(sample.source)}: {shown(sample.line, 2000)}")
