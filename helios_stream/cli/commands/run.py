"""`helios run`."""

import click

from helios_stream.cli.main import after_imports
from helios_stream.cli.options import with_settings
from helios_stream.cli.worker_process import start_logging, stop_on_signals
from helios_stream.settings import ANALYSIS, INPUT, KAFKA, WORKER, Settings


@click.command()
@with_settings(INPUT, ANALYSIS, KAFKA, WORKER)
def run(settings: Settings) -> None:
    """Run a worker: read a topic of logs, and publish each window's records. Start more to scale."""
    start_logging(settings.log_style)
    stop = stop_on_signals()
    from helios_stream import running

    after_imports()
    running.run(settings, stop=stop)
