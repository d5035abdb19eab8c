"""An incident as it is published: its type, and the one way to read it. See schemas/incident.json."""

from typing import Any, Literal, NotRequired, TypedDict, cast

import orjson

from helios_stream.analysis.incidents.incident import Severity
from helios_stream.analysis.incidents.kind_table import INTRUSION, KINDS
from helios_stream.analysis.incidents.signs import NEW_SCRIPT, Sign
from helios_stream.errors import check_version

SCHEMA = 1
LISTED_CLIENTS = 2000
LISTED_PATHS = 40

# In release 1.1, only this end of the summary tells an intrusion through a script from one through a login.
_SCRIPT_IN_1_1 = "No visitor had used that script."


class PublishedClient(TypedDict):
    address: str
    requests: int
    first_seen: str
    last_seen: str
    shared: bool
    user_agent: NotRequired[str]


class PublishedPath(TypedDict):
    method: str | None
    path: str
    status: int | None
    requests: int


class PublishedIncident(TypedDict):
    schema: int
    id: str
    entity: str
    kind: str
    severity: Severity
    status: Literal["open", "ended"]
    first_seen: str
    last_seen: str
    requests: int
    summary: str
    reasons: list[str]
    related: list[str]
    known_threat: bool
    client_count: int
    clients: list[PublishedClient]
    paths: list[PublishedPath]
    succeeded: list[PublishedPath]
    signs: list[str]


def read_incident(value: bytes) -> PublishedIncident:
    """Read the JSON that any release published, and fill in the fields that an earlier one lacked.

    Raises ValueError for what is no incident, and HeliosError for a later schema.
    """
    fields: Any = orjson.loads(value)
    check_version(isinstance(fields, dict) and fields.get("schema"), SCHEMA, "An incident")
    if str(fields.get("kind")) not in KINDS:
        raise ValueError("its kind is unknown")
    if "signs" not in fields:
        fields["signs"] = implied_signs(fields["kind"], str(fields.get("summary")))
    return cast(PublishedIncident, fields)


def implied_signs(kind: str, summary: str) -> list[str]:
    """The signs of an incident that release 1.1 published, which named none."""
    is_script = kind == INTRUSION.name and summary.endswith(_SCRIPT_IN_1_1)
    return [(NEW_SCRIPT if is_script else KINDS[kind].usual_sign).name]


def signs_of(incident: PublishedIncident) -> list[Sign]:
    """Its signs, the gravest first. A sign that only a later release knows is passed over."""
    return KINDS[incident["kind"]].signs_among(incident["signs"])


def main_sign(incident: PublishedIncident) -> Sign:
    return signs_of(incident)[0]
