"""`helios run`."""

import click

from helios_stream.cli.main import after_imports
from helios_stream.cli.options import with_settings
from helios_stream.cli.worker_process import start_logging, stop_on_signals
from helios_stream.errors import SettingsError
from helios_stream.settings import ANALYSIS, INCIDENTS, INPUT, KAFKA, WORKER, Settings


@click.command()
@click.argument("more_history", metavar="", nargs=-1)  # The shell makes several words of `--history *.gz`.
@with_settings(INPUT, ANALYSIS, INCIDENTS, KAFKA, WORKER)
def run(more_history: tuple[str, ...], settings: Settings) -> None:
    """Run a worker: read a topic of logs, and publish incidents and records. Start more to scale."""
    if more_history and not click.get_current_context().params["history"]:
        raise SettingsError(
            f"`helios run` reads a topic, not {more_history[0]}. To learn from old files first, put "
            "--history before them. To analyse them, use `helios scan`."
        )
    settings = settings.replace(history=(*settings.history, *more_history))
    start_logging(settings.log_style)
    stop = stop_on_signals()
    from helios_stream.stream import running

    after_imports()
    running.run(settings, stop=stop)
