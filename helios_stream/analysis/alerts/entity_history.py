"""What is remembered about one entity: its form as bytes, how it fades, and what a window adds to it."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from helios_stream.analysis.alerts.keys import table_keys
from helios_stream.analysis.cells import Floats, Ints, Mask
from helios_stream.errors import HeliosError

VERSION = 1
HOUR_S, DAY_S = 3_600, 86_400
LEARNING_WINDOWS = 8  # Enough to read a limit from after setting the worst aside, and under a working day.

# Half-lives in hours, or in windows where those are longer.
_SLOW_HALF_LIFE = 48  # Two daily cycles, so that the usual mix is not that of one time of day.
_FAST_HALF_LIFE = 6  # About as long as a slow ramp takes to show.
_PEAK_HALF_LIFE = 14 * 24  # A weekly job finds most of its last peak still there.
_RECENT_HALF_LIFE = 1.5  # Short windows then add up to about two hours' requests.

# With eight categories these limits add up to 470 kB, so an entry fits a Kafka message.
MOST_PATTERNS = 4_096  # Most of the 6,000 that four categories can have above the resolution.
MOST_RISES = 48  # Two days of hours, like the usual shares.
MOST_RECENT_RISES = 24  # One daily cycle.
MOST_EPISODES = 64  # Four a day, for the 15 days that they are kept.
MOST_SNAPSHOTS = 23  # With the present window, a timeline of 24.
MOST_IN_A_SNAPSHOT = 768  # What the entry has room for. The smallest patterns then show as 0.

Records = NDArray[np.void]
Rises = NDArray[np.float32]

PATTERN = np.dtype(
    [("key", "<i8"), *((name, "<f4") for name in ("slow", "fast", "recent", "last", "burst", "peak"))]
)
"""`slow` and `fast` are decayed sums of the pattern's share, and `recent` of its requests. `last` is its
count in the latest window, `burst` the height of the burst that it may be in, and `peak` that of the
highest burst that has ended."""
COUNT = np.dtype([("key", "<u4"), ("requests", "<u4")])
COUNT_MASK = 0xFFFF_FFFF  # A snapshot keeps the low bits of a key, which is enough to find a known one.

_NO_PATTERNS: Records = np.zeros(0, PATTERN)
_NO_RISES: Rises = np.zeros((0, 0), np.float32)

_HEADER = struct.Struct("<HI5q7d6I")
_EPISODE = struct.Struct("<3q2d")
_SNAPSHOT = struct.Struct("<qdI")
_CHECKSUM = struct.Struct("<I")


class Episode(NamedTuple):
    """A run of windows in which one pattern was in excess."""

    key: int
    first_s: int
    last_s: int
    peak: float
    excess: float
    """Its excess in a window, smoothed."""


class Snapshot(NamedTuple):
    """A recent window, for timelines: its requests without the excess, and `COUNT` records as bytes."""

    start_s: int
    normal: float
    counts: bytes


@dataclass(slots=True)
class EntityHistory:
    """`layout` is a checksum of the categories and the window length that the rest was learned with.

    `slow` and `fast` are the sums of the windows' weights, decayed as the patterns' sums are. `requests`
    and `windows` decay as `slow` does. `rises` has a row for each recent stretch of time, the newest begun
    at `rises_since_s`, with the highest rise in each test. `recent_rises` is the same for the sums of
    recent windows, with a row for each hour.
    """

    layout: int
    first_s: int
    last_s: int
    rises_since_s: int = 0
    recent_rises_since_s: int = 0
    appearances: int = 0
    slow: float = 0.0
    fast: float = 0.0
    requests: float = 0.0
    windows: float = 0.0
    recent_requests: float = 0.0
    recent_windows: float = 0.0
    lifetime_requests: float = 0.0
    patterns: Records = field(default_factory=lambda: _NO_PATTERNS)
    rises: Rises = field(default_factory=lambda: _NO_RISES)
    recent_rises: Rises = field(default_factory=lambda: _NO_RISES)
    episodes: list[Episode] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)

    def is_learning(self, window_start: int, window_s: int) -> bool:
        """Silent windows count: that an entity is silent is also something learned."""
        return window_start - self.first_s < LEARNING_WINDOWS * window_s

    def to_bytes(self) -> bytes:
        times = (self.first_s, self.last_s, self.rises_since_s, self.recent_rises_since_s, self.appearances)
        sums = (self.slow, self.fast, self.requests, self.windows, self.recent_requests, self.recent_windows)
        rises, recent_rises = _padded(self.rises), _padded(self.recent_rises)
        sizes = (
            len(self.patterns),
            *rises.shape,
            len(recent_rises),
            len(self.episodes),
            len(self.snapshots),
        )
        parts = [
            _HEADER.pack(VERSION, self.layout, *times, *sums, self.lifetime_requests, *sizes),
            self.patterns.tobytes(),
            rises.tobytes(),
            recent_rises.tobytes(),
            *(_EPISODE.pack(*episode) for episode in self.episodes),
        ]
        for start_s, normal, counts in self.snapshots:
            parts += [_SNAPSHOT.pack(start_s, normal, len(counts)), counts]
        body = b"".join(parts)
        return body + _CHECKSUM.pack(crc32(body))

    @classmethod
    def from_bytes(cls, entry: bytes) -> Self:
        version = int.from_bytes(entry[:2], "little")
        if version > VERSION:
            raise HeliosError(
                f"The alert history has format {version}, and this Helios reads format {VERSION}. "
                "Upgrade Helios, or start afresh with a new app id."
            )
        body, checksum = entry[: -_CHECKSUM.size], entry[-_CHECKSUM.size :]
        if len(body) < _HEADER.size or checksum != _CHECKSUM.pack(crc32(body)):
            raise HeliosError("The alert history is damaged. Start afresh with a new app id.")
        _, *scalars, patterns, rows, columns, hours, episodes, snapshots = _HEADER.unpack_from(body)
        past, offset = cls(*scalars), _HEADER.size

        def take(size: int) -> bytes:
            nonlocal offset
            offset += size
            return body[offset - size : offset]

        past.patterns = np.frombuffer(take(patterns * PATTERN.itemsize), PATTERN)
        # The second half of the columns is padding: see `_padded`.
        past.rises = np.frombuffer(take(rows * columns * 4), "<f4").reshape(rows, columns)[:, : columns // 2]
        past.recent_rises = np.frombuffer(take(hours * columns * 4), "<f4").reshape(hours, columns)[
            :, : columns // 2
        ]
        past.episodes = [Episode(*_EPISODE.unpack(take(_EPISODE.size))) for _ in range(episodes)]
        for _ in range(snapshots):
            start_s, normal, size = _SNAPSHOT.unpack(take(_SNAPSHOT.size))
            past.snapshots.append(Snapshot(start_s, normal, take(size)))
        return past


@dataclass(slots=True)
class Update:
    """One entity's window as it is to be learned, with an array element for each of its patterns."""

    key: Ints
    ramping: Mask
    observed: Floats
    total: float
    normal: Floats
    """What was observed, without the excess."""
    normal_total: float
    recent: Floats
    """The same, with what is carried from the recent windows."""
    recent_total: float
    rises: list[Floats]
    """The highest rise in each test, at each scale."""
    episodes: dict[int, Episode] = field(default_factory=dict)
    accepted: Floats | None = None
    """The excess that has lasted long enough to become normal."""
    accepted_total: float = 0.0


class Stack(NamedTuple):
    """Several entities' patterns in one ordered table, and each entity's decay since its latest window."""

    key: Ints
    entity: Ints
    patterns: Records
    slow: Floats
    fast: Floats
    peak: Floats
    recent: Floats


def stack(pasts: Sequence[EntityHistory], window_start: int, window_s: int) -> Stack:
    patterns = np.frombuffer(b"".join(past.patterns.tobytes() for past in pasts), PATTERN)
    entity = np.repeat(np.arange(len(pasts)), [len(past.patterns) for past in pasts])
    elapsed_s = np.maximum([window_start - past.last_s for past in pasts], window_s)
    age = elapsed_s / max(window_s, HOUR_S)
    lives = (_SLOW_HALF_LIFE, _FAST_HALF_LIFE, _PEAK_HALF_LIFE, _RECENT_HALF_LIFE)
    decays = (0.5 ** (age / life) for life in lives)
    return Stack(table_keys(entity, patterns["key"]), entity, patterns, *decays)


def layout_of(categories: tuple[str, ...], window_s: int) -> int:
    return crc32("\0".join([str(window_s), *categories]).encode())


def _padded(rises: Rises) -> Rises:
    """Format 1 has twice the columns. Only release 1.0.0 reads the second half, where 0 adds no limit."""
    return np.concatenate([rises, np.zeros_like(rises)], axis=1, dtype="<f4")
