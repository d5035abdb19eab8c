"""An inferred layout, written as the `log_format` string that `--format` takes."""

import re
from collections.abc import Sequence

import polars as pl

from helios_stream.logs.fields.names import LIKELY_HOST
from helios_stream.logs.formats.layouts.parts import (
    describe,
    read_description,
    split_parts,
    values,
    without_outer_quotes,
)
from helios_stream.logs.formats.parsed import Inferred
from helios_stream.logs.formats.text.log_format import SHAPES

# The first whose shape fits the value is used.
_VARIABLES = {
    "timestamp": "time_local time_iso8601 msec datetime",
    "host": "host",
    LIKELY_HOST: "host",
    "client_ip": "remote_addr client",
    "forwarded_for": "http_x_forwarded_for",
    "request": "request",
    "method": "request_method",
    "path": "request_uri",
    "status": "status code",
    "bytes": "body_bytes_sent",
    "referer": "http_referer",
    "user_agent": "http_user_agent",
}
_COMMON = 0.05  # A layout that fewer of the lines have may be one client's doing.


def log_format(inferred: Sequence[Inferred]) -> str:
    """Of the common layouts, write the one that shows most. A part without a role is `$part_N`."""
    least = min(_COMMON * sum(one.lines for one in inferred), max(one.lines for one in inferred))
    chosen = max((one for one in inferred if one.lines >= least), key=lambda one: (len(one.roles), one.lines))
    fields = {at: name for name, at in reversed(list(chosen.roles.items()))}
    example = without_outer_quotes(pl.Series([chosen.example]))
    parts, quote = split_parts(example)[0], "" if example[0] == chosen.example else '"'
    looks = [part.look for part in read_description(",".join(describe(parts)))]
    if "user_agent" not in chosen.roles and "agent" in looks:  # It has no quotes, so it runs to the end.
        parts = parts.head(looks.index("agent") + 1)
        fields[len(parts) - 1] = "user_agent"
    after_agent = chosen.roles.get("user_agent", len(parts)) + 1
    if "forwarded_for" not in chosen.roles and parts[after_agent : after_agent + 1].to_list() == ['"-"']:
        fields.setdefault(after_agent, "forwarded_for")  # A line that has it there would be read so.
    written, rest = quote, str(example[0])
    for at, (part, value) in enumerate(zip(parts, values(parts), strict=True)):
        space, _, rest = rest.partition(part)
        names = _VARIABLES[fields[at]].split() if at in fields else [f"part_{at + 1}"]
        name = next((one for one in names if re.fullmatch(SHAPES.get(one, ".*"), value)), names[-1])
        closed = part.removesuffix(",")
        cut = part.rindex(value) if value else len(closed) - closed.endswith(('"', "]", ")"))
        written += f"{space}{part[:cut]}${name}{part[cut + len(value) :]}"
    return (written + quote).replace("\t", "\\t")
