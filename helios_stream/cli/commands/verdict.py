"""`helios verdict`."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import click

from helios_stream.analysis.incidents.verdicts import is_for_incidents
from helios_stream.analysis.verdicts import Verdict
from helios_stream.analysis.wording import counted
from helios_stream.cli import sources
from helios_stream.cli.naming import Naming, with_naming, with_source_settings
from helios_stream.cli.options import connected, json_option, login_name, warn, with_settings
from helios_stream.cli.printing import verdict_preview
from helios_stream.cli.printing.terminal import Terminal, pattern, print_json
from helios_stream.errors import SettingsError
from helios_stream.logs.advice import shown
from helios_stream.review.results import Results
from helios_stream.review.verdicts import (
    VerdictStore,
    is_expired,
    new_verdict,
    newer_than,
    newest_first,
    patterns_for,
    undo,
)
from helios_stream.scanning.verdict_file import VerdictFile
from helios_stream.settings import FILES, Settings

_with_store_settings = with_settings(FILES, "brokers", "app_id", "kafka")


@click.group()
def verdict() -> None:
    """Mark a pattern benign or a threat. Verdicts are kept in a file, or with --brokers on a topic."""


@verdict.command()
@click.argument("kind", type=click.Choice(["benign", "threat"]))
@with_naming
@click.option("--all-entities", is_flag=True, help="For every entity, not one.")
@click.option("--reason", required=True, help="Why, for whoever reads it later.")
@click.option("--author", help="By default, your login name.")
@click.option("--expires", metavar="TIME", help="A duration such as 7d, or a time. By default never.")
@click.option("--dry-run", is_flag=True, help="Show what it would have hidden, and save nothing.")
@click.option(
    "--force", is_flag=True, help="Save it even if it would hide a high incident that it does not name."
)
@json_option
@with_source_settings
def add(
    kind: str,
    naming: Naming,
    all_entities: bool,
    reason: str,
    author: str | None,
    expires: str | None,
    dry_run: bool,
    force: bool,
    as_json: bool,
    settings: Settings,
) -> int:
    """Give a verdict. It replaces any on the same entity and pattern.

    With files or --brokers, it first shows what a benign one would have hidden. For incidents, a pattern
    names client_ip, client_network, path or user_agent. The last two may hold *.
    """
    is_named = naming.alert or naming.incident
    if not is_named and not (naming.pattern and bool(naming.entity) != all_entities):
        raise SettingsError(
            "Give --incident ID, --alert ID, or --pattern CATEGORY=LABEL with --for ENTITY or --all-entities."
        )
    is_file, is_benign = bool(naming.paths) or _is_file(settings), kind == "benign"
    if is_file and not naming.paths and (is_named or dry_run):
        raise SettingsError(
            "Helios must see the log for that: name the files that raised it, or give --brokers."
        )
    fields = {"kind": kind, "expires": expires, "author": author or login_name(), "reason": reason}
    naming = replace(naming, is_for_all=all_entities, time=naming.time if naming.alert else None)
    hidden = None
    if is_file and not naming.paths:
        given = [
            new_verdict(fields | {"entity": naming.entity, "pattern": naming.pattern}, settings.categories)
        ]
    else:
        with sources.opened(naming, settings, incidents=is_benign, alerts=is_benign, writes=True) as results:
            entity, patterns = _named(naming, results, kind)
            windows = results.archive().windows
            if (
                entity
                and windows
                and not any(entity in one.entities for one in windows)
                and not naming.incident
            ):
                warn(f"The log has no requests of '{shown(entity, 80)}'. Check --for.")
            fields["entity"] = None if all_entities else entity
            given = [new_verdict(fields | {"pattern": one}, results.settings.categories) for one in patterns]
            hidden = results.hidden_by(given) if is_benign else None
    if hidden:
        verdict_preview.show(hidden)
        if not (force or dry_run):
            hidden.check(meant=None if naming.pattern else naming.incident)
    elif is_benign:
        click.echo(
            "To see what it would have hidden, run this again with the log's files and --dry-run.", err=True
        )
    if dry_run or (hidden and not force and not verdict_preview.agrees(hidden)):
        _show(given, as_json)
        click.echo("Nothing was saved.", err=True)
        return 0 if dry_run else 1
    with _store(settings, is_file) as (store, name):
        store.put(*given)
    _show(given, as_json)
    end = ", and for good: see --expires" * (is_benign and not expires)
    click.echo(f"Saved in {name}. It applies from {'the next scan' if is_file else 'now on'}{end}.", err=True)
    return 0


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


@verdict.command("copy")
@click.option("--from-app-id", metavar="NAME", help="Copy from this app id, on the same brokers.")
@click.option("--from-file", metavar="FILE", type=Path, help="Copy from this file of verdicts.")
@json_option
@with_settings(FILES, "brokers", "app_id", "kafka", "categories", "replication")
def copy_verdicts(from_app_id: str | None, from_file: Path | None, as_json: bool, settings: Settings) -> None:
    """Copy verdicts to --app-id, which need not have run yet, or to the file --verdicts.

    They keep their authors and times. Where both sides have one on the same pattern, the newer stays.
    """
    if bool(from_app_id) == bool(from_file):
        raise SettingsError("Say where the verdicts are: --from-app-id NAME or --from-file FILE.")
    if from_app_id and not settings.brokers:
        raise SettingsError("Say where Kafka is: --brokers HOST:PORT.")
    # Here --brokers may be the source's alone.
    to_file = bool(click.get_current_context().params["verdicts"]) or not settings.brokers
    if from_app_id == settings.app_id and not to_file:
        raise SettingsError(f"The verdicts are under {from_app_id} already. Name the new one with --app-id.")
    if from_file and not from_file.exists():
        raise SettingsError(f"There is no file {from_file}. Check --from-file.")
    source = settings.replace(app_id=from_app_id or settings.app_id, verdicts=from_file)
    with _store(source, bool(from_file), "--from-app-id") as (store, origin):
        offered = store.all()
    categories = settings.categories if to_file else _prepare_app_id(settings)
    with _store(settings, to_file) as (store, name):
        is_new = to_file and not Path(name).exists()
        copied = newer_than(offered, [] if is_new else store.all())
        store.put(*copied)
    _show(copied, as_json)
    click.echo(
        f"Copied {len(copied):,} of {counted(len(offered), 'verdict')} from {origin} to {name}.", err=True
    )
    for one in copied:
        if not (one.pattern.keys() <= set(categories) or is_for_incidents(one.pattern)):
            warn(f"The verdict {one.id} matches nothing while the categories are {','.join(categories)}.")


def _prepare_app_id(settings: Settings) -> Sequence[str]:
    """Make its verdict topic, and give its categories: those that it has run with, or else the setting."""
    from helios_stream.stream.kafka.topics import create_topics, own_topics
    from helios_stream.stream.state.state_topic import read_checkpoint

    with connected(settings) as kafka:
        topic = kafka.topics.verdicts
        create_topics(kafka, {topic: own_topics(kafka)[topic]})
        checkpoint = kafka.partitions(kafka.topics.state) and read_checkpoint(kafka, any_settings=True)
    return checkpoint.definition["categories"].split(",") if checkpoint else settings.categories


def _is_file(settings: Settings) -> bool:
    """The flag --verdicts beats brokers that a variable or the settings file names."""
    flags = click.get_current_context().params
    if flags["verdicts"] and flags["brokers"]:
        raise SettingsError("Give --verdicts or --brokers, but not both.")
    return bool(flags["verdicts"]) or not settings.brokers


def _named(naming: Naming, results: Results, kind: str) -> tuple[str | None, list[dict[str, str]]]:
    """The entity, and a pattern for each verdict."""
    if naming.alert:
        finding = sources.named_finding(results, naming)
        return finding.entity, [finding.pattern]
    if naming.incident:
        incident = results.incidents().get(naming.incident)
        return incident.entity, [naming.pattern] if naming.pattern else patterns_for(incident.whole(), kind)
    return naming.entity, [naming.pattern or {}]


@contextmanager
def _store(settings: Settings, is_file: bool, flag: str = "--app-id") -> Iterator[tuple[VerdictStore, str]]:
    if is_file:
        file = VerdictFile(settings.verdicts)
        yield file, str(file.path)
        return
    from helios_stream.stream.state.decision_topics import VerdictTopic

    with sources.pipeline(settings, flag) as kafka, closing(VerdictTopic(kafka)) as topic:
        yield topic, f"the topic {kafka.topics.verdicts}"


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
