"""All that is remembered of one entity, and the JSON that it is saved as.

To remember more, add a field with a default to any class in it. Saved state that lacks the field gets the
default, and a release that lacks the field passes over it. Raise `VERSION` only if an earlier release must
not go on from the state: it then stops with a clear message, and erases nothing.

    version 1    release 1.1
    version 2    an incident has `signs`, and a signal may have more fields than its reader knows
"""

from dataclasses import dataclass, field

import msgspec

from helios_stream.analysis.incidents.clients import Clients
from helios_stream.analysis.incidents.incident import Incidents
from helios_stream.analysis.incidents.kind_table import INTRUSION, KINDS
from helios_stream.analysis.incidents.kinds.crawl import Crawl
from helios_stream.analysis.incidents.kinds.exposure import Exposure
from helios_stream.analysis.incidents.kinds.flood import Flood
from helios_stream.analysis.incidents.kinds.guessing import Guessing
from helios_stream.analysis.incidents.kinds.injection import Injection
from helios_stream.analysis.incidents.kinds.intrusion import FAILURES, Intrusion
from helios_stream.analysis.incidents.kinds.login_tries import Endpoints
from helios_stream.analysis.incidents.kinds.probing import Probing
from helios_stream.analysis.incidents.signs import NEW_SCRIPT
from helios_stream.analysis.incidents.site import Site
from helios_stream.errors import HeliosError, check_version

VERSION = 2


class DamagedStateError(HeliosError):
    """A saved watch cannot be read."""


@dataclass(slots=True)
class State:
    """Every table in it has a limit."""

    incidents: Incidents
    version: int = VERSION
    step_s: int | None = None
    site: Site = field(default_factory=Site)
    clients: Clients = field(default_factory=Clients)
    endpoints: Endpoints = field(default_factory=Endpoints)
    probing: Probing = field(default_factory=Probing)
    guessing: Guessing = field(default_factory=Guessing)
    injection: Injection = field(default_factory=Injection)
    flood: Flood = field(default_factory=Flood)
    exposure: Exposure = field(default_factory=Exposure)
    intrusion: Intrusion = field(default_factory=Intrusion)
    crawl: Crawl = field(default_factory=Crawl)


class _Version(msgspec.Struct):
    """This is read first, as the rest of a later version may have any shape."""

    version: object


def save_state(state: State) -> bytes:
    return msgspec.json.encode(state)


def load_state(saved: bytes) -> State:
    """Raises DamagedStateError for what no release wrote, and HeliosError for a later version."""
    try:
        version = msgspec.json.decode(saved, type=_Version).version
        check_version(version, VERSION, "The state of an entity's incidents")
        # Unless it is strict, a count that a slip turned into 2.0 does not cost a site its state.
        state = msgspec.json.decode(saved, type=State, strict=False)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise DamagedStateError("The state of an entity's incidents is damaged.") from None
    if version == 1:
        _add_signs(state.incidents)
    state.version = VERSION
    return state


def _add_signs(incidents: Incidents) -> None:
    for incident in (*incidents.open.values(), *incidents.ended):
        kind = KINDS[incident.kind]
        is_script = kind is INTRUSION and FAILURES not in incident.facts
        incident.signs = [(NEW_SCRIPT if is_script else kind.usual_sign).name]
