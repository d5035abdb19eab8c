"""`helios inspect`."""

import click

from helios_stream.analysis.records import iso
from helios_stream.cli.naming import Naming, time_limit_option, with_naming, with_source_settings
from helios_stream.cli.options import json_option
from helios_stream.cli.printing import inspection
from helios_stream.cli.printing.terminal import Terminal, pattern, print_json
from helios_stream.cli.sources import named, opened
from helios_stream.errors import SettingsError
from helios_stream.logs.advice import shown
from helios_stream.review.evidence.model import Evidence, identity
from helios_stream.review.evidence.trail import following
from helios_stream.review.finding import Finding, NotFoundError
from helios_stream.review.incidents.followed import Followed
from helios_stream.settings import Settings


@click.command()
@with_naming
@click.option(
    "--follow",
    metavar="WHAT",
    help="Or else an address, a network or a path, across all time and entities. A path may hold *.",
)
@time_limit_option
@json_option
@with_source_settings
def inspect(naming: Naming, follow: str | None, limit_s: int, as_json: bool, settings: Settings) -> None:
    """Show the requests behind an incident or a finding, or follow a client, a network or a path.

    It reads the files again, or with --brokers the log topic.
    """
    if follow is not None:
        if naming != Naming(naming.paths, pattern={}):
            raise SettingsError(
                "--follow goes across all entities and times. Give it without any other name."
            )
        _follow(Followed.need(follow), naming, limit_s, as_json, settings)
        return
    naming.check()
    with opened(naming, settings) as results:
        subject = named(results, naming)
        if isinstance(subject, Finding):
            _show_evidence(results.evidence(subject, limit_s), as_json)
            return
        trail, incidents = results.trail(subject, limit_s), results.incidents()
        standing = results.standings().of(subject)
    if as_json:
        print_json([identity(subject) | trail.to_dict()])
    else:
        inspection.incident(Terminal(), subject, incidents, standing, trail)


def _follow(followed: Followed, naming: Naming, limit_s: int, as_json: bool, settings: Settings) -> None:
    with opened(naming, settings, incidents=True) as results:
        trail, incidents = results.trail(followed, limit_s), results.incidents()
        standings = results.standings()
    if as_json:
        print_json([following(followed, incidents, trail)])
    else:
        inspection.followed(Terminal(), followed, incidents.following(followed), standings, trail)


def _show_evidence(evidence: Evidence, as_json: bool) -> None:
    finding = evidence.finding
    if not evidence.requests:
        advice = " ".join(evidence.gaps) or "Check --for, --pattern and --at: letter case matters."
        raise NotFoundError(
            f"None of the {evidence.entity_requests:,} requests of '{shown(finding.entity, 80)}' in the "
            f"window of {iso(finding.start)} has {pattern(finding.pattern)}. {shown(advice, 600)}"
        )
    if as_json:
        print_json([evidence.to_dict()])
    else:
        inspection.finding(Terminal(), evidence)
