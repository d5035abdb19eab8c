"""`helios verdict`."""

import getpass
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import click

from helios_stream.analysis.verdicts import Verdict
from helios_stream.cli import findings
from helios_stream.cli.findings import Subject
from helios_stream.cli.options import json_option, with_settings
from helios_stream.cli.tables import Terminal, pattern, print_json
from helios_stream.errors import SettingsError
from helios_stream.logs.advice import shown
from helios_stream.review.verdicts import VerdictStore, is_expired, new_verdict, newest_first, undo
from helios_stream.scanning.verdict_file import VerdictFile
from helios_stream.settings import FILES, Settings

_with_store_settings = with_settings(FILES, "brokers", "app_id", "kafka")


@click.group()
def verdict() -> None:
    """Mark a pattern benign or a threat. Verdicts are kept in a file, or with --brokers on a topic."""


@verdict.command()
@click.argument("kind", type=click.Choice(["benign", "threat"]))
@findings.with_subject
@click.option("--all-entities", is_flag=True, help="For every entity, not one.")
@click.option("--reason", required=True, help="Why, for whoever reads it later.")
@click.option("--author", help="By default, your login name.")
@click.option("--expires", metavar="TIME", help="A duration such as 7d, or a time. By default never.")
@json_option
@findings.with_source_settings
def add(
    kind: str,
    subject: Subject,
    all_entities: bool,
    reason: str,
    author: str | None,
    expires: str | None,
    as_json: bool,
    settings: Settings,
) -> None:
    """Give a verdict. It replaces any on the same entity and pattern. Files are needed only for --alert.

    For incidents, a pattern names client_ip, client_network, path or user_agent. The last two may hold *.
    """
    if not subject.alert and not (subject.pattern and bool(subject.entity) != all_entities):
        raise SettingsError(
            "Give --alert ID, or --pattern CATEGORY=LABEL with --for ENTITY or --all-entities."
        )
    is_file = bool(subject.paths) or _is_file(settings)
    entity, labels, categories = _resolve(subject, settings, is_file)
    fields = {"kind": kind, "entity": None if all_entities else entity, "pattern": labels, "expires": expires}
    given = new_verdict(fields | {"author": author or _login_name(), "reason": reason}, categories)
    with _store(settings, is_file) as (store, name):
        store.put(given)
    _show([given], as_json)
    when = "the next scan" if is_file else "the next window that closes"
    click.echo(f"Saved in {name}. It applies from {when}.", err=True)


@verdict.command("list")
@json_option
@_with_store_settings
def list_verdicts(as_json: bool, settings: Settings) -> None:
    """List the verdicts, the newest first."""
    with _store(settings, _is_file(settings)) as (store, name):
        verdicts = newest_first(store.all())
    _show(verdicts, as_json)
    if not verdicts:
        click.echo(f"There are no verdicts in {name}.", err=True)


@verdict.command("undo")
@click.argument("verdict_id", metavar="ID")
@json_option
@_with_store_settings
def undo_verdict(verdict_id: str, as_json: bool, settings: Settings) -> None:
    """Remove a verdict, by the id that `list` shows."""
    with _store(settings, _is_file(settings)) as (store, name):
        _show([undo(store, verdict_id)], as_json)
    click.echo(f"Removed from {name}.", err=True)


def _is_file(settings: Settings) -> bool:
    """The flag --verdicts beats brokers that a variable or the settings file names."""
    flags = click.get_current_context().params
    if flags["verdicts"] and flags["brokers"]:
        raise SettingsError("Give --verdicts or --brokers, but not both.")
    return bool(flags["verdicts"]) or not settings.brokers


def _resolve(
    subject: Subject, settings: Settings, is_file: bool
) -> tuple[str | None, dict[str, str], Sequence[str]]:
    """The entity, the pattern, and the categories that a pattern may name."""
    if subject.alert and is_file:
        if not subject.paths:
            raise SettingsError("To find the alert, name the files that raised it, or give --brokers.")
        with findings.in_files(subject, settings) as (finding, _):
            return finding.entity, finding.pattern, settings.categories
    if subject.alert:
        with findings.published(settings) as (_, archive):
            finding = findings.named(subject, archive)
            return finding.entity, finding.pattern, list(finding.pattern)
    if is_file:
        return subject.entity, subject.pattern, settings.categories
    with findings.published(settings) as (_, archive):
        categories = archive.facts(archive.window())["categories"] if archive.windows else settings.categories
        return subject.entity, subject.pattern, categories


@contextmanager
def _store(settings: Settings, is_file: bool) -> Iterator[tuple[VerdictStore, str]]:
    if is_file:
        file = VerdictFile(settings.verdicts)
        yield file, str(file.path)
        return
    from helios_stream.stream.state.verdict_topic import VerdictTopic

    with findings.pipeline(settings) as kafka, closing(VerdictTopic(kafka)) as topic:
        yield topic, f"the topic {kafka.topics.verdicts}"


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise SettingsError("Say who gives the verdict: --author NAME.") from None


def _show(verdicts: Sequence[Verdict], as_json: bool) -> None:
    if as_json:
        print_json(one.to_dict() for one in verdicts)
        return
    terminal = Terminal()
    for one in verdicts:
        entity = "(all entities)" if one.entity is None else shown(one.entity, 80)
        terminal.line(f"{one.id}  {one.kind}  {entity}  {pattern(one.pattern)}", "bold")
        expiry = (
            f", {'expired' if is_expired(one) else 'expires'} {one.expires:%F %R %Z}" if one.expires else ""
        )
        terminal.line(f"  {shown(one.author, 80)}, {one.created:%F %R %Z}{expiry}: {shown(one.reason, 2000)}")
