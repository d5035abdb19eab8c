"""`helios incident`."""

import click

from helios_stream.cli.naming import Naming, with_source_settings
from helios_stream.cli.options import login_name
from helios_stream.cli.sources import opened
from helios_stream.logs.advice import shown
from helios_stream.review.incidents.triage import NEW, set_state
from helios_stream.settings import Settings

_COMMANDS = {
    "acknowledge": (
        "acknowledged",
        "Say that an incident is in hand. It is new again if its severity rises.",
    ),
    "close": ("closed", "Say that an incident is dealt with. It is new again if the attack goes on."),
    "reopen": (NEW, "Take back an acknowledgement or a close."),
}


@click.group()
def incident() -> None:
    """Acknowledge, close or reopen an incident. That is kept beside the verdicts, and hides no later one."""


def _add(name: str, state: str, text: str) -> None:
    @incident.command(name, help=text)
    @click.argument("incident_id", metavar="ID")
    @click.argument("paths", metavar="[FILE]...", nargs=-1)
    @click.option("--note", default="", help="What was done, for whoever reads it later.")
    @click.option("--author", help="By default, your login name.")
    @with_source_settings
    def command(
        incident_id: str, paths: tuple[str, ...], note: str, author: str | None, settings: Settings
    ) -> None:
        with opened(Naming(paths, incident_id), settings, writes=True) as results:
            found = results.incidents().get(incident_id)
            set_state(results.triage, found, state, author or login_name(), note)
        click.echo(f"{found.id} is now {state}: {shown(found.summary, 600)}")


for _name, _about in _COMMANDS.items():
    _add(_name, *_about)
