"""The parts of one layout, and which of them are still free for a role."""

from collections.abc import Collection

from helios_stream.logs.formats.layouts.parts import MAX_PARTS, Part

SINGLE = ("address", "private address")
ADDRESSES = (*SINGLE, "listener", "private listener", "chain")
TIMES = ("time", "date and clock")
INTEGERS = ("status", "code", "zero", "integer", "epoch")
NUMBERS = (*INTEGERS, "number")
UNQUOTED = ("bare", "bracketed")


class RefusedError(Exception):
    """The lines of this layout are rejected, for the reason given."""


class Places:
    """A place counts from 0. `roles` gives each field's place, and `doubts` say what may be wrong."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self.roles: dict[str, int] = {}
        self.doubts: list[str] = []
        self.request = len(parts)  # Where the request starts.
        self.distrusted: set[int] = set()  # Where a client may have written anything.
        self._taken: set[int] = set()

    def find(
        self,
        looks: Collection[str] | None = None,
        wraps: Collection[str] | None = None,
        after: int = -1,
        before: int = MAX_PARTS,
        keys: Collection[str] | None = ("",),
    ) -> list[int]:
        """The free places whose part fits, in order. None allows anything."""
        return [
            at
            for at, part in enumerate(self.parts)
            if after < at < before
            and at not in self._taken
            and at not in self.distrusted
            and (looks is None or part.look in looks)
            and (wraps is None or part.wrap in wraps)
            and (keys is None or part.key in keys)
        ]

    def look(self, at: int) -> str | None:
        return self.parts[at].look if 0 <= at < len(self.parts) else None

    def unnamed(self, at: int) -> str | None:
        """The look of a part that has no key, and so takes its meaning from its place."""
        return None if at >= len(self.parts) or self.parts[at].key else self.look(at)

    def take(self, field: str, places: list[int]) -> None:
        """Give the field the first of the places, unless it has one."""
        if places and field not in self.roles:
            self.roles[field] = places[0]
            self._taken.add(places[0])

    def doubt(self, message: str, is_so: object) -> None:
        if is_so and message not in self.doubts:
            self.doubts.append(message)
