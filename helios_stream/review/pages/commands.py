"""The commands that a report offers in place of buttons. They are printable, and safe in a POSIX shell."""

import shlex
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from helios_stream.analysis.records import iso
from helios_stream.logs.files import STDIN
from helios_stream.review.finding import Finding
from helios_stream.scanning.verdict_file import DEFAULT_PATH
from helios_stream.settings import Settings, flag
from helios_stream.settings.types import duration

PLACEHOLDER = "LOG_FILE"

_READING = (
    *("format", "field", "timezone", "site", "trusted_proxies", "geoip", "exclude", "keep_blocked"),
    *("window", "entity", "categories", "metric"),
)
_ALERTING = ("sensitivity", "max_entities", "max_cells", "verdicts")
_MOST_PATH_CHARS = 400


class Commands:
    """Files that a command cannot name (a pipe, or too many) are left to the reader as `PLACEHOLDER`."""

    def __init__(self, paths: Sequence[str], settings: Settings) -> None:
        self._settings, self._defaults = settings, Settings()
        joined = " ".join(paths)
        self.names_files = 0 < len(joined) <= _MOST_PATH_CHARS and joined.isprintable() and STDIN not in paths
        named = [f"./{path}" if path.startswith("-") else path for path in paths]
        self._paths = named if self.names_files else [PLACEHOLDER]

    def inspect(self, finding: Finding) -> str:
        return _joined(["inspect", *self._paths, *self._naming(finding, None)])

    def rule(self, finding: Finding, target: str, alert_id: str | None = None, block: bool = False) -> str:
        return _joined(
            ["rule", *self._paths, *self._naming(finding, alert_id), "--target", target] + ["--block"] * block
        )

    def verdict(self, finding: Finding, kind: str) -> str:
        where = [
            "--verdicts",
            str(self._settings.verdicts or DEFAULT_PATH),
            *self._flags(["entity", "categories"]),
        ]
        return _joined(["verdict", "add", kind, *_subject(finding), *where, "--reason", "WHY"])

    def _naming(self, finding: Finding, alert_id: str | None) -> list[str]:
        subject = ["--alert", alert_id, *self._flags(_ALERTING)] if alert_id else _subject(finding)
        return [*subject, "--at", iso(finding.start), *self._flags(_READING)]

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
        return list(value) if name == "exclude" else [",".join(map(str, value)) or "none"]
    return [duration(value) if name == "window" and isinstance(value, int) else str(value)]


def _subject(finding: Finding) -> list[str]:
    """Log text that is not plain ASCII is percent-encoded: no shell can take every character."""
    texts = [finding.entity, *(f"{category}={label}" for category, label in finding.labels)]
    # Single quotes hold anything in a POSIX shell, but not a backslash in fish.
    is_plain = all(text.isascii() and text.isprintable() and "\\" not in text for text in texts)
    entity, *pairs = texts if is_plain else [quote(text, safe="=/") for text in texts]
    patterns = [word for pair in pairs for word in ("--pattern", pair)]
    return ["--for", entity, *patterns] + ["--encoded"] * (not is_plain)


def _joined(words: Sequence[str]) -> str:
    return shlex.join(["helios", *words])
