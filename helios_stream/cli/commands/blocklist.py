"""`helios blocklist`."""

import time
from contextlib import closing

import click

from helios_stream.analysis.incidents.incident import SEVERITIES
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.cli.options import connected, with_settings
from helios_stream.review.blocklist import FORMATS, USUAL_KINDS, Choice, attackers, write
from helios_stream.settings import Settings
from helios_stream.stream.results.topic_results import TopicResults

_WHY_EMPTY = (
    "The list is empty, though incidents are open. Their clients are shared, trusted or benign, or have sent "
    "nothing lately, as in an old log."
)


@click.command()
@click.option("--format", "form", type=click.Choice(list(FORMATS)), default="plain", show_default=True)
@click.option(
    "--severity",
    type=click.Choice(SEVERITIES),
    default="low",
    show_default=True,
    help="The least that counts.",
)
@click.option(
    "--kind",
    "kinds",
    type=click.Choice(list(KINDS)),
    multiple=True,
    help=f"Repeatable. By default all but {', '.join(one for one in KINDS if one not in USUAL_KINDS)}.",
)
@click.option("--for", "entity", metavar="ENTITY", help="Only this site's attackers.")
@with_settings("brokers", "app_id", "kafka", "trusted_proxies")
def blocklist(
    form: str, severity: str, kinds: tuple[str, ...], entity: str | None, settings: Settings
) -> None:
    """Print the addresses in open incidents, for a firewall. Fetch it again every minute or so.

    It never holds a trusted proxy, a known CDN edge, an address that many people share, or a benign client.
    On any error it prints nothing, and exits with 1.
    """
    choice, now = Choice(severity, kinds or USUAL_KINDS, entity), time.time()
    # The workers' own proxies come with the incidents. These are added only if they were asked for.
    proxies = settings.trusted_proxies if "trusted_proxies" in settings.model_fields_set else ()
    with connected(settings) as kafka, closing(TopicResults(kafka)) as results:
        open_incidents = results.open_incidents()
        entries = attackers(open_incidents, results.verdicts.all(), proxies, choice, now)
    found = (one.incident for one in open_incidents if one.incident)
    if not entries and any(choice.takes(one["entity"], one["kind"], one["severity"]) for one in found):
        click.echo(_WHY_EMPTY, err=True)
    click.echo(write(entries, form, now), nl=False)
