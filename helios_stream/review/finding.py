"""What evidence, a verdict or a rule is about: one entity's pattern in one window."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.logs.advice import shown
from helios_stream.settings import suggest

Pattern = Mapping[str, str]


class NotFoundError(HeliosError):
    """There is no such window, entity, alert or verdict."""


@dataclass(frozen=True)
class Finding:
    """`start` is the window's. `since` and `until` are those of its alert's first and last, if it is one.

    `entity_requests` is what the record counted for the entity, if there is a record.
    """

    entity: str
    labels: tuple[tuple[str, str], ...]
    start: int
    since: int
    entity_requests: int | None = None
    until: float | None = field(default=None, compare=False)

    @property
    def last(self) -> float:
        return self.until or self.start

    @property
    def pattern(self) -> dict[str, str]:
        return dict(self.labels)


def read_time(text: str) -> int:
    """Read an ISO 8601 time. Without a zone it is in UTC."""
    try:
        time = datetime.fromisoformat(text.strip())
        seconds = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
        return int(datetime.fromtimestamp(seconds, UTC).timestamp())
    except (ValueError, OverflowError):
        raise SettingsError(f"'{shown(text, 60)}' is not a time. Write it as 2026-03-04T10:00:00Z.") from None


def read_pattern(pairs: Iterable[str]) -> dict[str, str]:
    """Read `CATEGORY=LABEL` pairs. A label may hold anything, commas too."""
    pattern: dict[str, str] = {}
    for pair in pairs:
        category, _, label = pair.partition("=")
        if not (category and label):
            raise SettingsError(
                f"'{shown(pair, 60)}' is no pattern. Write CATEGORY=LABEL, as in method=POST."
            )
        if pattern.setdefault(category, label) != label:
            raise SettingsError(f"The pattern names {shown(category, 60)} twice. Give it one label.")
    return pattern


def in_order(pattern: Pattern, categories: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """The pattern's labels in category order. Raises SettingsError unless cells could match it."""
    for name in pattern:
        if name not in categories:
            raise SettingsError(
                f"'{shown(name, 60)}' is not a category.{suggest(name, categories)} "
                f"The categories are {', '.join(categories)}."
            )
    if not pattern:
        raise SettingsError("The pattern is empty. Give at least one label, as in method=POST.")
    return tuple((category, pattern[category]) for category in categories if category in pattern)


def has_all(words: Sequence[str], texts: Iterable[str]) -> bool:
    """For a search. The words are in lower case."""
    if not words:
        return True
    text = " ".join(texts).casefold()
    return all(word in text for word in words)
