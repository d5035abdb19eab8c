"""An nginx `log_format` or Apache `LogFormat` string, compiled to a text format."""

import re
from collections.abc import Iterator, Mapping

import polars as pl

from helios_stream.errors import SettingsError
from helios_stream.logs.formats.shapes import QUOTED, TIME
from helios_stream.logs.formats.text.parser import TextFormat

_NGINX_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_APACHE_DIRECTIVE = re.compile(r"%!?[0-9,]*[<>]?(?:\{([^}]*)\})?[<>]?(\^[a-zA-Z]{2}|[a-zA-Z%])")
_STRING = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\"""", re.DOTALL)

# Apache's directives, under the names of nginx's variables.
_APACHE = {
    "a": "remote_addr",
    "h": "remote",
    "u": "remote_user",
    "r": "request",
    "m": "request_method",
    "U": "uri",
    "q": "query_string",
    "H": "server_protocol",
    "s": "status",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "O": "bytes_sent",
    "v": "server_name",
    "V": "host",
    "p": "server_port",
    "D": "request_time_us",
    "T": "request_time",
}
_APACHE_PREFIXES = {"i": "http_", "o": "sent_http_", "C": "cookie_", "e": "", "n": "", "x": ""}
SHAPES = {
    "time_local": r"[0-9]{2}/[A-Za-z]{3}/[0-9]{4}:[0-9:]{8} [+-][0-9]{4}",
    "time_iso8601": r"[0-9-]{10}T[0-9:]{8}(?:Z|[+-][0-9:]{5})",
    "msec": r"[0-9]+(?:\.[0-9]+)?",
    "is_args": r"\??",
    "status": r"[0-9]{3}|-",
    "remote_addr": r"[0-9A-Fa-f.:]+|unix:|-",
}
# Where another variable follows at once, as in $host$request_uri, these end before one of their stops.
_STOPS = dict.fromkeys(["host", "http_host", "server_name", "proxy_host", "server_port"], "/?") | {"uri": "?"}
# These hold a list, with spaces in it, after a proxy or a retry.
_LISTS = re.compile(r".*forwarded_for|upstream_(?:addr|status|bytes_.*|.*_time|response_length)")

Token = tuple[str, str | None]  # A literal, or a variable's name and perhaps the shape of its value.


def compile_format(text: str, mapped: Mapping[str, str]) -> TextFormat:
    """Take the format string, or the whole directive as it stands in the server's settings."""
    text = _unwrap(text.strip())
    tokens = list(_nginx(text) if _NGINX_VARIABLE.search(text) else _apache(text))
    columns: dict[str, str] = {}
    strict = loose = ""
    for index, (piece, shape) in enumerate(tokens):
        if shape is None:
            strict, loose = strict + pl.escape_regex(piece), loose + pl.escape_regex(piece)
            continue
        columns.setdefault(piece, f"c{index}")
        # A value runs up to the next literal, even past variables that follow it directly, as in %U%q.
        end = "".join(later for later, kind in tokens[index:] if kind is None)[:1]
        plain = QUOTED if end == '"' else f"[^{pl.escape_regex(end or chr(10))}]*"
        if piece == "datetime":
            plain = f"{TIME}|{plain}"
        if _LISTS.fullmatch(piece) and end == " ":
            plain = "[^ ,]*(?:(?:, ?| : )[^ ,]+)*"
        if piece in _STOPS and not tokens[index + 1][0] and tokens[index + 2 :]:
            plain = f"[^{pl.escape_regex(_STOPS[piece] + end)}]*"
        strict += f"(?P<c{index}>{shape or plain})"
        loose += f"(?P<c{index}>{shape or ('.*?' if tokens[index + 1][0] else plain)})"
    format = TextFormat(
        "custom", [strict, loose + "(?: .*)?"], r"^\{" if text.startswith("{") else None, {}, columns
    )
    if not columns or format.expression("timestamp", mapped) is None:
        raise SettingsError(
            "--format has no time in it. It needs $time_local, $time_iso8601, $msec or %t. "
            "In a shell, put it in single quotes so that $ stays as it is."
        )
    return format


def _unwrap(text: str) -> str:
    if re.match(r"""(?i:log_format\s|logformat\s|')""", text) or re.fullmatch(f'"{QUOTED}"', text):
        text = "".join(single or double for single, double in _STRING.findall(text))
    return re.sub(r"""\\(["'\\t])""", lambda escape: escape[1].replace("t", "\t"), text)


def _nginx(text: str) -> Iterator[Token]:
    position = 0
    for match in _NGINX_VARIABLE.finditer(text):
        name = match[1] or match[2]
        yield from ((text[position : match.start()], None), (name, SHAPES.get(name, "")))
        position = match.end()
    yield text[position:], None


def _apache(text: str) -> Iterator[Token]:
    # A time may be written in pieces, as in %{%F %T}t.%{msec_frac}t %{%z}t.
    while (joined := re.sub(r"%\{([^}]*%[^}]*)\}t([ .,T]?)%\{([^}]*)\}t", r"%{\1\2\3}t", text)) != text:
        text = joined
    literal, position = "", 0
    for match in _APACHE_DIRECTIVE.finditer(text):
        literal, position = literal + text[position : match.start()], match.end()
        argument, letter = match[1] or "", match[2]
        if letter == "%":
            literal += "%"
        elif letter == "t" and not argument:
            yield from ((literal + "[", None), ("time_local", SHAPES["time_local"]))
            literal = "]"
        else:
            yield from ((literal, None), _apache_variable(letter, argument))
            literal = ""
    yield literal + text[position:], None


def _apache_variable(letter: str, argument: str) -> Token:
    if letter == "t" and argument not in ("msec_frac", "usec_frac"):
        return "time", " ".join(["[^ ]+"] * len(argument.split()))
    if letter in _APACHE_PREFIXES:
        return _APACHE_PREFIXES[letter] + argument.lower().replace("-", "_"), ""
    name = (
        "ip" if (letter, argument) == ("a", "c") else _APACHE.get(letter, f"%{letter}")
    )  # %{c}a is the peer.
    return name, SHAPES.get(name, "")
