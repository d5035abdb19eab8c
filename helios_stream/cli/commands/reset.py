"""`helios reset`."""

import click

from helios_stream.analysis.wording import counted
from helios_stream.cli.options import connected, with_settings
from helios_stream.errors import HeliosError
from helios_stream.settings import Settings
from helios_stream.stream.reset import delete, find_stored

_HOLDS = {
    "recommendations": "the published records and alerts",
    "windows": "the window summaries",
    "counts": "the counts of open windows",
    "state": "the checkpoint, and the history that alerts have learned",
    "verdicts": "the verdicts",
    "signals": "the requests that incidents are judged from",
    "watch-state": "what incidents have learned of each site",
    "incidents": "the published incidents",
    "triage": "which incidents were acknowledged or closed",
    "rejects": "the lines that could not be read",
}


@click.command()
@click.option(
    "--with-verdicts", is_flag=True, help="Delete verdicts and triage too. No log brings them back."
)
@click.option("--yes", is_flag=True, help="Do not ask.")
@with_settings("brokers", "app_id", "kafka")
def reset(with_verdicts: bool, yes: bool, settings: Settings) -> int:
    """Delete an app id's topics and consumer groups, so that its workers start afresh. It asks first.

    Stop the workers before. The log topic is never touched, and is then read from its start.
    """
    with connected(settings) as kafka:
        stored = find_stored(kafka)
        if running := [name for name, members in stored.groups.items() if members]:
            raise HeliosError(
                f"Workers of {settings.app_id} are running: the group {running[0]} has members. Stop them "
                "all first. One that was killed leaves its groups within a few seconds."
            )
        decisions = (kafka.topics.verdicts, kafka.topics.triage)
        topics = [name for name in stored.topics if with_verdicts or name not in decisions]
        if not (topics or stored.groups):
            click.echo(f"The app id {settings.app_id} has nothing to delete at {settings.brokers}.")
            return 0

        click.echo(f"This deletes for good, at {settings.brokers}:")
        for name in topics:
            holds = _HOLDS[name.removeprefix(f"{settings.app_id}-")]
            click.echo(f"  topic {name}: {holds} ({counted(stored.topics[name], 'offset')})")
        for name in stored.groups:
            click.echo(f"  group {name}")
        kept = ["the log topic", *(name for name in stored.topics if name not in topics)]
        click.echo(f"It keeps {' and '.join(kept)}.")
        if not (yes or _agrees()):
            click.echo("Nothing was deleted. To go ahead without being asked, give --yes.", err=True)
            return 1
        delete(kafka, topics, list(stored.groups))
    click.echo("Deleted. The next worker reads the log topic from its start.")
    return 0


def _agrees() -> bool:
    try:
        return click.confirm("Delete them?")
    except click.Abort:
        click.echo()
        return False
