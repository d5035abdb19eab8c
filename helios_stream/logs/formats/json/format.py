"""How a JSON format is described."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from helios_stream.logs.fields.names import KNOWN, NAMES
from helios_stream.logs.formats.escapes import Decode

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
    only_if: Condition = field(default_factory=dict)
    blocked_if: tuple[Condition, ...] = ()  # Any one of them says that the request was blocked.
    decode: Mapping[str, Decode] = field(default_factory=dict)
    refusal: str | None = None  # Such lines are not requests, for this reason, unless they were blocked.
    is_nested: bool = False  # Its paths are found in each line, by their names.
    inner: str | None = None  # For an envelope: the paths to the line inside.
    inner_like: str | None = None  # And what that line must look like.

    def paths_of(self, name: str) -> list[str]:
        own = self.paths.get(name, "").split()
        if name == "blocked" or (name in KNOWN and not self.has_usual_names):
            return own
        usual = [*NAMES.get(name, [name]), *["date"] * (name == "timestamp")]
        return own + [one for one in usual if one not in self.ignores]
