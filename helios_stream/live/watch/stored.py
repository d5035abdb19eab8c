"""What a watch engine keeps in its changelog.

checkpoint       where to read the journal again
entity/KEY       what is known of an entity without loading its watch
body/KEY/N       its watch as of the last settled step, and the signals since, compressed and cut in parts
told/ID          what was last published of an incident that may still change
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
    replay_from: int = 0  # The first offset with signals that are in no body.
    drained: int = 0  # Requests to drain before this offset have been met.


class EntityState(Versioned):
    entity: str
    offset: int = 0  # The body has all of the entity's signals from before this offset.
    parts: int = 0
    signals: int = 0  # Ever.
    settled_s: int = EARLIEST  # A signal from before this can no longer be put in its place.
    time: EntityTime = EntityTime()
    wake_s: int | None = EARLIEST  # In its own time, when it needs a look though no signal has come.
    is_gone: bool = False  # It is forgotten. This entry stays while its signals could be read again.
    verdicts: str = ""  # A digest of the verdicts that it was last judged with.


class Announced(Versioned):
    entity: str
    kind: str
    severity: Severity
    is_open: bool
    is_recent: bool
    digest: str  # Of all but its status.
    judged_s: int  # The end of the last step that had been judged. A successor must get as far.


@dataclass(frozen=True)
class Change:
    """What must be committed together. None deletes an entry.

    `since_s` is set when an incident is raised or made worse: the earliest request that may have done it.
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
    """Both are lines of JSON: the watch is the first."""
    body = zlib.compress(b"\n".join([watch, *signals]), 1)
    return [body[at : at + MESSAGE_BYTES] for at in range(0, len(body), MESSAGE_BYTES)]


def unpack_body(parts: Iterable[bytes]) -> tuple[bytes, bytes]:
    """Raises zlib.error if a part is missing or damaged."""
    watch, _, signals = zlib.decompress(b"".join(parts)).partition(b"\n")
    return watch, signals
