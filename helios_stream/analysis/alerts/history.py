"""All entities' histories: who has one, who loses it, and what has changed."""

from collections.abc import Mapping
from typing import Self

from helios_stream.analysis.alerts.entity_history import DAY_S, EntityHistory
from helios_stream.analysis.alerts.keys import MOST_ENTITIES

_FORGET_AFTER_S = 35 * DAY_S  # Over a month, so that a site which is used monthly is still known.
_PROTECTED_SHARE = 0.9  # Most places are safe from a flood of new names, and a new site can still get one.


class History:
    """The past of up to `max_entities` entities. Each is one entry, under the entity's name."""

    def __init__(self, max_entities: int = 10_000) -> None:
        self.max_entities = min(max_entities, MOST_ENTITIES)
        self._entities: dict[str, EntityHistory] = {}
        self._changed: set[str] = set()

    @classmethod
    def load(cls, entries: Mapping[str, bytes], max_entities: int = 10_000) -> Self:
        """Take back what `changes` gave. Raises `HeliosError` for a damaged entry or a newer format."""
        history = cls(max_entities)
        history._entities = {entity: EntityHistory.from_bytes(entry) for entity, entry in entries.items()}
        history.admit({})
        return history

    def changes(self) -> dict[str, bytes | None]:
        """Give the entries that changed since the last call. None means that the entry is deleted."""
        changed, self._changed = sorted(self._changed), set()
        return {name: self._entities[name].to_bytes() if name in self._entities else None for name in changed}

    def __len__(self) -> int:
        return len(self._entities)

    def __contains__(self, entity: str) -> bool:
        return entity in self._entities

    def recall(self, entity: str, layout: int, window_start: int) -> EntityHistory | None:
        """Give the entity's history, unless it is too old or was learned with other settings."""
        past = self._entities.get(entity)
        if past is None or past.layout != layout or window_start - past.last_s > _FORGET_AFTER_S:
            return None
        return past

    def store(self, entity: str, past: EntityHistory) -> None:
        self._entities[entity] = past
        self._changed.add(entity)

    def forget_silent(self, window_start: int) -> None:
        oldest_s = window_start - _FORGET_AFTER_S
        self._drop([entity for entity, past in self._entities.items() if past.last_s < oldest_s])

    def admit(self, newcomers: Mapping[str, float]) -> set[str]:
        """Make room for newcomers, given with their requests, and name those that get a place.

        Nine places in ten go by seniority, so no flood of new names can push out an entity that has been
        seen in more windows, or earlier. The rest go by requests, so a real site can still get in.
        """
        held = self._entities
        if len(held) + len(newcomers) <= self.max_entities:
            return set(newcomers)
        senior = sorted(held, key=lambda e: (-held[e].appearances, held[e].first_s, -held[e].requests, e))
        protected = min(int(self.max_entities * _PROTECTED_SHARE + 0.5), len(held))
        rivals = {entity: held[entity].requests for entity in senior[protected:]} | dict(newcomers)
        ranked = sorted(rivals, key=lambda entity: (-rivals[entity], entity not in held, entity))
        places = self.max_entities - protected
        self._drop([entity for entity in ranked[places:] if entity in held])
        return set(ranked[:places]) & set(newcomers)

    def _drop(self, entities: list[str]) -> None:
        for entity in entities:
            del self._entities[entity]
        self._changed.update(entities)
