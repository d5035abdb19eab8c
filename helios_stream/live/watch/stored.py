"""What a watch engine keeps in its changelog.

checkpoint       the offset from which a new engine must read the journal again
entity/KEY       what is known of an entity without loading its watch
body/KEY/N       part N of the entity's body
told/ID          what was last published of an incident that may still change

An entity's body is its watch as of the last settled step, plus the signals since. It is compressed, and cut
into parts that each fit a message.
"""

import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from helios_stream.analysis.incidents.incident import Severity
from helios_stream.analysis.records import MESSAGE_BYTES
from helios_stream.live.state.incident_message import IncidentMessage
from helios_stream.live.state.versioned import Checkpoint, Versioned
from helios_stream.live.watch.entity_time import EARLIEST, EntityTime

ENTITIES, BODIES, ANNOUNCED = "entity/", "body/", "told/"


class WatchCheckpoint(Checkpoint):
    topic_id: str = ""  # The journal's identity.
    replay_from: int = 0  # The first offset with signals that are not yet stored in an entity's body.
    drained: int = 0  # Requests to drain before this offset have been met.


class EntityState(Versioned):
    entity: str
    offset: int = 0  # The body has all of the entity's signals from before this offset.
    parts: int = 0
    signals: int = 0  # How many signals the entity has ever had.
    settled_s: int = EARLIEST  # A signal from before this can no longer be put in its place.
    time: EntityTime = EntityTime()
    # When the watch next has work even if no signal comes, in the entity's own time. None means never.
    wake_s: int | None = EARLIEST
    # Whether the entity is forgotten. This entry then stays as long as its signals could be read again.
    is_gone: bool = False
    verdicts: str = ""  # A digest of the verdicts that it was last judged with.


class Announced(Versioned):
    entity: str
    kind: str
    severity: Severity
    is_open: bool
    is_recent: bool
    digest: str  # A digest of the whole incident except its status.
    judged_s: int  # The end of the last step that had been judged. The next engine must judge as far.


@dataclass(frozen=True)
class Change:
    """Entries and a message that must be committed together. A value of None deletes an entry.

    `since_s` is set when an incident is raised or gets worse. It is the time of the earliest request that may
    have caused that.
    """

    entries: dict[str, bytes | None] = field(default_factory=dict)
    message: IncidentMessage | None = None
    since_s: int | None = None


def key_of(entity: str) -> str:
    return digest(entity.encode())


def digest(value: bytes) -> str:
    return hashlib.blake2b(value, digest_size=12).hexdigest()


def body_keys(key: str, parts: int) -> list[str]:
    return [f"{BODIES}{key}/{number}" for number in range(parts)]


def pack_body(watch: bytes, signals: Iterable[bytes]) -> list[bytes]:
    """Compress a watch and its signals, and cut the result into parts.

    The watch is the first line of JSON, and each signal is a further line.
    """
    body = zlib.compress(b"\n".join([watch, *signals]), 1)
    return [body[at : at + MESSAGE_BYTES] for at in range(0, len(body), MESSAGE_BYTES)]


def unpack_body(parts: Iterable[bytes]) -> tuple[bytes, bytes]:
    """Raises zlib.error if a part is missing or damaged."""
    watch, _, signals = zlib.decompress(b"".join(parts)).partition(b"\n")
    return watch, signals
