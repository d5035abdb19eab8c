"""Values from JSON lines by their path, in any letter case, with one pass over the lines.

Polars reads the keys that it is told, exactly as spelled, and each key costs time. So `Keys` remembers
which keys a log has and which were wanted. That is only a hint. Where a value was wanted and not
found, one search checks that no line has it under a spelling not seen before, so what a line gives
never depends on the lines around it.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from typing import Any

import polars as pl

from helios_stream.logs.fields.names import blank_to_null
from helios_stream.logs.formats.json import syntax

# Of one key. A client can make up more, in a query or headers, so the ordinary ones are always looked for.
_MAX_SPELLINGS = 8
_MAX_KEYS = 2000  # Far more than all formats ask for. Past that, the hint starts afresh.


@dataclass(frozen=True, order=True)
class JsonPath:
    """Keys, and what to pick if they lead to a list: an index, `*` for all, or `name=X` for a header."""

    keys: tuple[str, ...]
    pick: str = ""

    @property
    def dtype(self) -> pl.DataType:
        if "=" in self.pick:
            return pl.List(pl.Struct({"name": pl.String, "value": pl.String}))
        return pl.List(pl.String) if self.pick else pl.String()

    def value(self, frame: pl.DataFrame) -> pl.Series:
        column = frame[self.keys[0]]
        for key in self.keys[1:]:
            column = column.struct.field(key)
        if "=" in self.pick:
            header = pl.element().struct
            is_named = header.field("name").str.to_lowercase() == self.pick.partition("=")[2].lower()
            return column.list.eval(header.field("value").filter(is_named)).list.first()
        if self.pick == "*":
            return column.list.join(", ")
        return column.list.get(int(self.pick), null_on_oob=True) if self.pick else column


@lru_cache(4096)
def readings(text: str) -> tuple[JsonPath, ...]:
    """A dotted name is a path into nested objects, or one key with dots in it. Quotes leave no doubt."""
    match = re.fullmatch(r"(.+)\[([0-9]{1,6}|\*|name=.+)\]", text)
    name, pick = match.groups() if match else (text, "")
    if name.startswith('"') and name.endswith('"'):
        return (JsonPath(tuple(name[1:-1].split('"."')), pick),)
    return tuple(dict.fromkeys([JsonPath(tuple(name.split(".")), pick), JsonPath((name,), pick)]))


@dataclass(frozen=True)
class Keys:
    spellings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    wanted: frozenset[JsonPath] = frozenset()


class UnsoundError(Exception):
    """One of the lines is not a JSON object."""


class JsonObjects:
    """`data` is the lines joined. Raises UnsoundError."""

    def __init__(self, lines: pl.Series, data: bytes, keys: Keys) -> None:
        self.keys = keys = keys if len(keys.spellings) + len(keys.wanted) < _MAX_KEYS else Keys()
        self._lines, self._data = lines, data
        self._nothing = pl.Series(dtype=pl.String).clear(len(lines))
        self._columns: dict[JsonPath, pl.Series] = {}
        self._unsure: set[str] = set()  # As they were asked for.
        self._asked: set[JsonPath] = set()
        self._load(keys.wanted or [JsonPath(("",))])

    def first(self, names: Iterable[str], rows: pl.Series, blank_is_null: bool = False) -> pl.Series:
        """In each of the marked rows, the first value there is."""
        found = self._nothing
        for column in self._columns_of(names):
            column = blank_to_null(column) if blank_is_null else column
            found = column if found is self._nothing else found.fill_null(column)
            if not (found.has_nulls() and (found.is_null() & rows).any()):
                break
        return found

    def settle(self) -> bool:
        """Say whether the answers so far were complete. If not, learn the new keys: ask again."""
        self.keys = replace(self.keys, wanted=self.keys.wanted | self._asked)
        known = self.keys.spellings
        ordinary = {one for key in self._unsure for one in _ordinary(key)}
        unseen = [
            pattern
            for key in sorted({*map(_lower, self._unsure)})
            if len(known.get(key, ())) < _MAX_SPELLINGS and (pattern := _other_than(key, known.get(key, ())))
        ]
        unseen += [
            "".join(map(_escape, one))
            for one in sorted(ordinary)
            if len(own := known.get(_lower(one), ())) >= _MAX_SPELLINGS and one not in own
        ]
        self._unsure.clear()
        pattern = rf'"(?:{"|".join(unseen)})"[ \t]*:'
        if not unseen or not (having := self._lines.str.contains(pattern)).any():
            return True
        spellings = dict(known)
        for match in self._lines.filter(having).str.extract_all(pattern).explode().unique().sort():
            spelling = match[1 : match.rindex('"')]
            key = _lower(spelling)
            if spelling in ordinary or len(spellings.get(key, ())) < _MAX_SPELLINGS:
                spellings[key] = (*spellings.get(key, ()), spelling)
        self.keys = replace(self.keys, spellings=spellings)
        return False

    def _columns_of(self, names: Iterable[str]) -> Iterator[pl.Series]:
        for path in (path for name in names for path in readings(name)):
            choices = [sorted(self.keys.spellings.get(_lower(key), ())) for key in path.keys]
            for depth, key in enumerate(path.keys[:-1]):  # Or made-up spellings would multiply.
                if len(choices[depth]) > _MAX_SPELLINGS // 2:
                    choices[depth] = [one for one in choices[depth] if one in _ordinary(key)]
            spelled = [JsonPath(keys, path.pick) for keys in product(*choices)]
            self._asked.update(spelled)
            self._load(spelled)
            if path in spelled:
                yield self._columns[path]
            self._unsure.update(path.keys)
            yield from (self._columns[other] for other in spelled if other != path)

    def _load(self, paths: Iterable[JsonPath]) -> None:
        pending = sorted(set(paths) - self._columns.keys())
        while pending:  # A key that is wanted both as text and as an object takes two passes.
            tree: dict[str, Any] = {}
            placed = [path for path in pending if _place(tree, path.keys, path.dtype)]
            frame = syntax.read(self._data, len(self._lines), _schema(tree))
            if frame is None:
                raise UnsoundError
            self._columns |= {path: path.value(frame) for path in placed}
            pending = [path for path in pending if path not in self._columns]


def _lower(key: str) -> str:
    return key.encode().lower().decode()


@lru_cache(4096)
def _ordinary(key: str) -> frozenset[str]:
    return frozenset([key, _lower(key), key.encode().title().decode()])


def _place(tree: dict[str, Any], keys: tuple[str, ...], dtype: pl.DataType) -> bool:
    node = tree.setdefault(keys[0], {} if keys[1:] else dtype)
    if isinstance(node, dict):
        return bool(keys[1:]) and _place(node, keys[1:], dtype)
    return not keys[1:] and bool(node == dtype)


def _schema(tree: dict[str, Any]) -> dict[str, pl.DataType]:
    return {key: pl.Struct(_schema(node)) if isinstance(node, dict) else node for key, node in tree.items()}


@lru_cache(1 << 15)
def _other_than(key: str, known: tuple[str, ...]) -> str | None:
    """A regular expression for every letter case of the key but the known ones. None if there is none."""
    cases = [sorted({c, c.upper()}) if c.isascii() else [c] for c in key]
    if not known:
        return "".join(f"[{''.join(map(_escape, case))}]" for case in cases)
    branches = [
        _escape(letter) + rest
        for letter in (cases[0] if key else ())
        if (rest := _other_than(key[1:], tuple(one[1:] for one in known if one[0] == letter))) is not None
    ]
    return f"(?:{'|'.join(branches)})" if branches else None


def _escape(letter: str) -> str:
    return letter if letter.isalnum() else rf"\x{{{ord(letter):x}}}"
