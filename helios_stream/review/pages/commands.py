"""The commands that a report offers in place of buttons. They are printable, and safe in a POSIX shell."""

import shlex
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from helios_stream.analysis.records import iso
from helios_stream.logs.files import STDIN
from helios_stream.review.finding import Finding
from helios_stream.review.incidents.index import Listed
from helios_stream.settings import Settings, flag
from helios_stream.settings.types import duration

PLACEHOLDER = "LOG_FILE"

_READING = (
    *("format", "field", "timezone", "site", "trusted_proxies", "geoip", "exclude", "keep_blocked"),
    *("window", "entity", "categories", "metric", "logins", "secrets", "attack_text", "verdicts"),
)
_ALERTING = ("sensitivity", "max_entities", "max_cells")
_MOST_PATH_CHARS = 400


class Commands:
    """Files that a command cannot name (a pipe, or too many) are left to the reader as `PLACEHOLDER`."""

    def __init__(self, paths: Sequence[str], settings: Settings) -> None:
        self._settings, self._defaults = settings, Settings()
        joined = " ".join(paths)
        self.names_files = 0 < len(joined) <= _MOST_PATH_CHARS and joined.isprintable() and STDIN not in paths
        named = [f"./{path}" if path.startswith("-") else path for path in paths]
        self._paths = named if self.names_files else [PLACEHOLDER]

    def inspect(self, subject: Finding | Listed) -> str:
        return _joined(["inspect", *self._paths, *self._naming(subject, None)])

    def follow(self) -> str:
        return _joined(["inspect", *self._paths, "--follow", "WHAT", *self._flags(_READING)])

    def rule(
        self, subject: Finding | Listed, target: str, alert_id: str | None = None, block: bool = False
    ) -> str:
        return _joined(
            ["rule", *self._paths, *self._naming(subject, alert_id), "--target", target] + ["--block"] * block
        )

    def verdict(self, subject: Finding | Listed, kind: str) -> str:
        """It names the files, so that it can show what it would hide."""
        named = [*self._paths, *_subject(subject), *self._flags([*_READING, *_ALERTING])]
        return _joined(["verdict", "add", kind, *named, "--reason", "WHY"])

    def triage(self, incident: Listed, action: str) -> str:
        return _joined(["incident", action, incident.id, *self._paths, *self._flags(_READING)])

    def _naming(self, subject: Finding | Listed, alert_id: str | None) -> list[str]:
        named = ["--alert", alert_id, *self._flags(_ALERTING)] if alert_id else _subject(subject)
        at = ["--at", iso(subject.start)] if isinstance(subject, Finding) else []
        return [*named, *at, *self._flags(_READING)]

    def _flags(self, names: Sequence[str]) -> Iterator[str]:
        for name in names:
            value = getattr(self._settings, name)
            if value is True:
                yield flag(name)
            elif value != getattr(self._defaults, name):
                for text in _written(name, value):
                    yield from (flag(name), text)


def _written(name: str, value: object) -> list[str]:
    if isinstance(value, dict):
        return [f"{key}={one}" for key, one in value.items()]
    if isinstance(value, tuple):
        return list(value) if name in ("exclude", "attack_text") else [",".join(map(str, value)) or "none"]
    return [duration(value) if name == "window" and isinstance(value, int) else str(value)]


def _subject(subject: Finding | Listed) -> list[str]:
    """Log text that is not plain ASCII is percent-encoded: no shell can take every character."""
    labels, incident = (
        ((), ["--incident", subject.id]) if isinstance(subject, Listed) else (subject.labels, [])
    )
    texts = [subject.entity, *(f"{category}={label}" for category, label in labels)]
    # Single quotes hold anything in a POSIX shell, but not a backslash in fish.
    is_plain = all(text.isascii() and text.isprintable() and "\\" not in text for text in texts)
    entity, *pairs = texts if is_plain else [quote(text, safe="=/") for text in texts]
    patterns = [word for pair in pairs for word in ("--pattern", pair)]
    return [*incident, "--for", entity, *patterns] + ["--encoded"] * (not is_plain)


def _joined(words: Sequence[str]) -> str:
    return shlex.join(["helios", *words])
