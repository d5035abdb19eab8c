"""How a JSON format is described."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from helios_stream.logs.fields.names import CLIENT_HEADERS, KNOWN, NAMES
from helios_stream.logs.formats.escapes import Decode

# The request headers that hold a field. No other spelling counts, as a client can send a header of any name.
HEADERS = {
    "host": "host :authority",
    "forwarded_for": "x-forwarded-for x-real-ip",
    "user_agent": "user-agent user_agent",
    "referer": "referer",
    **{name: name for name in CLIENT_HEADERS},
}

# Each path's value must match its regular expression. A value that is not there counts as empty.
Condition = Mapping[str, str]


@dataclass(frozen=True)
class JsonFormat:
    """Paths are separated by spaces, and the first that a line has is used.

    A line is in this format if it has one path from each item of `signature`.
    """

    name: str
    signature: tuple[str, ...]
    paths: Mapping[str, str] = field(default_factory=dict)
    has_usual_names: bool = False
    logs_every_user_agent: bool = False  # So a line without one is a request that sent none.
    host_is_in_url: bool = False
    ignores: tuple[str, ...] = ()  # Usual names that mean something else here.
    gate: str | None = None  # A pattern that the line must have. Looking for it costs less than a signature.
    unless: str | None = None  # And one that it must not have.
    only_if: Condition = field(default_factory=dict)
    blocked_if: tuple[Condition, ...] = ()  # Any one of them says that the request was blocked.
    decode: Mapping[str, Decode] = field(default_factory=dict)
    refusal: str | None = None  # Such lines are not requests, for this reason, unless they were blocked.
    is_nested: bool = False  # Its paths are found in each line, by their names.
    inner: str = ""  # For an envelope: the paths to the line inside.

    def paths_of(self, name: str) -> list[str]:
        own = self.paths.get(name, "").split()
        if name == "blocked" or ((name in KNOWN or name in CLIENT_HEADERS) and not self.has_usual_names):
            return own
        usual = [*NAMES.get(name, [name]), *["date"] * (name == "timestamp")]
        return own + [one for one in usual if one not in self.ignores]


def header_paths(at: str) -> dict[str, str]:
    """Where a request's headers are an object."""
    return {
        field: " ".join(listed_or_not(f"{at}.{name}", field) for name in names.split())
        for field, names in HEADERS.items()
    }


def listed_or_not(path: str, field: str) -> str:
    """A header that was sent twice may be a list."""
    return f"{path}{pick(field)} {path}"


def pick(field: str) -> str:
    """What to take of a list."""
    return "[*]" if field == "forwarded_for" else "[0]"
