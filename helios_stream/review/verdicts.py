"""Giving, finding and undoing verdicts, in a file or on the topic alike."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol

from helios_stream.analysis.addresses import is_network
from helios_stream.analysis.incidents.kinds.served_secrets import secret_of
from helios_stream.analysis.incidents.published import PublishedIncident, main_sign
from helios_stream.analysis.incidents.verdicts import (
    INCIDENT_FIELDS,
    check_pattern,
    is_for_incidents,
)
from helios_stream.analysis.verdicts import Verdict, by_precedence
from helios_stream.errors import SettingsError
from helios_stream.logs.advice import shown
from helios_stream.review.finding import NotFoundError, Pattern, in_order, read_time
from helios_stream.settings import suggest
from helios_stream.settings.types import seconds

_FIELDS = ("kind", "entity", "pattern", "author", "reason", "expires")
_MOST_AT_ONCE = 20  # Each is a verdict to be read, and perhaps undone, by itself.


class VerdictStore(Protocol):
    def all(self) -> list[Verdict]: ...

    def put(self, *verdicts: Verdict) -> None: ...

    def remove(self, verdict_id: str) -> None: ...


def new_verdict(fields: Mapping[str, Any], categories: Sequence[str]) -> Verdict:
    """`expires` is a time, or a duration from now. Raises SettingsError for a verdict that could not work."""
    for name in fields.keys() - set(_FIELDS):
        raise SettingsError(f"A verdict has no field '{shown(name, 40)}'.{suggest(name, _FIELDS)}")
    if "entity" not in fields:
        raise SettingsError("Say which entity the verdict is for, or give null for all.")
    now = datetime.now(UTC).replace(microsecond=0)
    tidied = {
        name: fields[name].strip() for name in ("author", "reason") if isinstance(fields.get(name), str)
    }
    times = {"created": now, "expires": _expiry(fields.get("expires"), now)}
    verdict = Verdict.from_dict({**fields, **tidied, **times})
    return verdict.model_copy(update={"pattern": _checked(verdict.pattern, categories)})


def patterns_for(incident: PublishedIncident, kind: str) -> list[dict[str, str]]:
    """Those of a verdict on a whole incident. Raises SettingsError unless it `can_judge` it."""
    if not can_judge(incident, kind):
        raise SettingsError(
            f"A verdict on a whole incident names 1 to {_MOST_AT_ONCE} clients or paths, and this one has "
            f"{len(_patterns(incident, kind)):,}. Give a pattern, such as client_network or user_agent."
        )
    return _patterns(incident, kind)


def can_judge(incident: PublishedIncident, kind: str) -> bool:
    return 0 < len(_patterns(incident, kind)) <= _MOST_AT_ONCE


def undo(store: VerdictStore, verdict_id: str) -> Verdict:
    for verdict in store.all():
        if verdict.id == verdict_id:
            store.remove(verdict_id)
            return verdict
    raise NotFoundError(f"There is no verdict '{shown(verdict_id, 40)}'. List the verdicts to see their ids.")


def newest_first(verdicts: Iterable[Verdict]) -> list[Verdict]:
    return sorted(verdicts, key=lambda verdict: (verdict.created, verdict.id), reverse=True)


def newer_than(offered: Iterable[Verdict], held: Iterable[Verdict]) -> list[Verdict]:
    """Those that are not held, or replace an older one."""
    created = {one.id: one.created for one in held}
    return newest_first(one for one in offered if one.id not in created or one.created > created[one.id])


def is_expired(verdict: Verdict) -> bool:
    return not verdict.applies_at(datetime.now(UTC))


def covering(verdicts: Iterable[Verdict], entity: str, pattern: Pattern) -> list[Verdict]:
    """The verdicts in force on all of an entity's pattern. As in a window's close, the first one decides."""
    found = (one for one in verdicts if one.pattern.items() <= pattern.items() and not is_expired(one))
    return by_precedence(found, entity)


def _patterns(incident: PublishedIncident, kind: str) -> list[dict[str, str]]:
    """Its clients, or for a benign download or script its paths. Of a crowd, only one user agent is meant."""
    if kind == "benign" and main_sign(incident).aim == "file":
        folders = ((one["path"], secret_of(one["path"])) for one in incident["succeeded"])
        paths = dict.fromkeys(path if folder == path else f"{folder}*" for path, folder in folders)
        return [{"path": path} for path in paths]
    return [
        {"client_ip": one["address"]} | ({"user_agent": one["user_agent"]} if one["shared"] else {})
        for one in incident["clients"]
        if is_network(one["address"]) and (one.get("user_agent") or not one["shared"])
    ]


def _checked(pattern: Pattern, categories: Sequence[str]) -> dict[str, str]:
    """A pattern is of categories, for alerts and recommendations, or of the fields that incidents have."""
    if not pattern.keys() <= set(categories) and is_for_incidents(pattern):
        check_pattern(pattern)
        return dict(in_order(pattern, INCIDENT_FIELDS))
    try:
        return dict(in_order(pattern, categories))
    except SettingsError as error:
        raise SettingsError(f"{error} For incidents, use only {', '.join(INCIDENT_FIELDS)}.") from None


def _expiry(given: object, now: datetime) -> datetime | None:
    if given is None or given == "":
        return None
    try:
        if "-" in str(given):
            expires = datetime.fromtimestamp(read_time(str(given)), UTC)
        else:
            expires = now + timedelta(seconds=seconds(given))
    except (ValueError, OverflowError, SettingsError):
        raise SettingsError(
            f"The expiry '{shown(str(given), 40)}' is wrong. Write a duration such as 7d, or a time such as "
            "2026-03-04T10:00:00Z."
        ) from None
    if expires <= now:
        raise SettingsError("The expiry has passed already. Give a later one, or none.")
    return expires
