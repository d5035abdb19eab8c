"""What to tell a user whose log was not read as they hoped."""

from helios_stream.logs.fields.names import KNOWN, SOURCES
from helios_stream.settings import suggest

NEARLY_ALL = 0.95  # A field that this share of the requests lacks is missing from the log.

FORMAT_ADVICE = (
    "Describe the format: give --format your nginx log_format or Apache LogFormat string, or for JSON "
    "(one object to a line) and CSV name the time with --field timestamp=NAME. `helios check` tries it out."
)
_ADVICE = {
    "host": "If the log is of one site, name it with --site.",
    "country": "The clients may be private addresses or a proxy's. Log X-Forwarded-For, and see "
    "--trusted-proxies and --geoip.",
    "asn": "It needs a database: see --geoip.",
}


def field_advice(field: str) -> str:
    if field in _ADVICE:
        return _ADVICE[field]
    source = SOURCES[field][0] if field in SOURCES and SOURCES[field] != ("request",) else field
    spelling = "" if field in KNOWN else suggest(field, KNOWN)
    return f"If the log has {source} under another name, give --field {source}=NAME.{spelling}"


def shown(text: str, limit: int = 200) -> str:
    """Log text for a terminal: cut short, with whatever is not printable written as an escape."""
    text = text if len(text) <= limit else text[: limit - 1] + "…"
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
