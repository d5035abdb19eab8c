"""The `helios` command. A command's module is imported only when it runs, which keeps --help quick."""

import difflib
import gc
import os
import sys
from importlib import import_module

import click

from helios_stream.cli.allocators import limit_allocators
from helios_stream.cli.start import INTERRUPTED, restore_ctrl_c
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.version import __version__

COMMANDS = {
    "scan": "Analyse log files, with no broker.",
    "run": "Run a worker on a Kafka topic of logs.",
    "demo": "Watch the pipeline find attacks in simulated traffic.",
    "check": "Try settings on a sample of a file or topic.",
    "inspect": "Show an incident or a finding, or follow a client.",
    "incident": "Acknowledge or close an incident.",
    "verdict": "Mark a pattern benign or a threat.",
    "rule": "Draft a WAF rule from an incident or a finding.",
    "blocklist": "Print the present attackers, for a firewall.",
    "send": "Put log files on a topic.",
    "tail": "Print the recommendations or the incidents topic.",
    "reset": "Delete an app id's state, to start afresh.",
    "simulate": "Write simulated traffic, with labelled attacks.",
}


def after_imports() -> None:
    """Set up the process, once a command's libraries are loaded."""
    restore_ctrl_c()
    # Each Kafka message is an object that the collector tracks, though it is in no cycle.
    gc.freeze()
    gc.set_threshold(200_000)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            guesses = difflib.get_close_matches(cmd_name, COMMANDS, 1)
            ctx.fail(
                f"There is no command {cmd_name!r}." + "".join(f" Did you mean {one}?" for one in guesses)
            )
        command: click.Command = getattr(import_module(f"helios_stream.cli.commands.{cmd_name}"), cmd_name)
        after_imports()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, message="helios %(version)s")
def helios() -> None:
    """Find what got past the web application firewall, in access logs on Kafka or in files.

    Start with `helios scan access.log` or `helios demo`.
    """


def main() -> None:
    """Exit with 0 when done, 1 on failure, and 2 for wrong usage or settings."""
    limit_allocators()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        code = helios.main(prog_name="helios", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except HeliosError as error:
        click.echo(f"helios: {error}", err=True)
        code = 2 if isinstance(error, SettingsError) else 1
    except (click.Abort, KeyboardInterrupt):
        code = INTERRUPTED
    except OSError as error:
        # What is still buffered must not fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            click.echo(f"helios: {error.filename or 'Input or output failed'}: {error.strerror}.", err=True)
        code = 1
    sys.exit(code)
