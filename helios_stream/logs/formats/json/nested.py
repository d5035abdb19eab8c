"""Finds a request's fields by their usual names, in JSON that nests them.

Lines with the same keys are looked at once. A client can put any key into a body, a query or its cookies,
so those are never searched, and among headers only the headers' own names count.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import polars as pl

from helios_stream.logs.fields.names import NAMES, column_key
from helios_stream.logs.formats.json.format import HEADERS, listed_or_not, pick
from helios_stream.logs.formats.json.formats import SHIPPER

Keys = tuple[str, ...]
Paths = tuple[tuple[str, str], ...]  # Each field and its paths, as a JsonFormat has them.
Tree = dict[str, "Tree | str"]  # A key leads to an object, or to one of these:
_VALUE, _LIST, _OBJECTS = "", "list", "objects"

_TOKEN = r'"(?:[^"\\]|\\.)*"(?:\s*:)?|[\[\]{}]'
_MAX_DEPTH = 4  # Of the object that holds the request. Shippers add one or two levels each.

# Other keys are passed over, as Polars takes some for patterns.
_USABLE = re.compile(r"[A-Za-z0-9_@.()-]{1,64}")
_UNUSABLE = "body"  # What they are called instead, so that nothing under them is searched.
_NEVER = re.compile(
    r".*(?:body|query|querystring|params|parameters|args|cookies|headers|labels|annotations|form|upstream)"
    r"|payload|post|input|variables"
)
_REQUESTS = {"request", "req", "httprequest", "http", "requestcontext", "urldetails", "network", "identity"}
_RESPONSES = {"response", "res", "resp", "httpresponse"}
_CLIENTS = {"client", "source", "src", "remote", "peer"}
_HEADERS = {"headers", "requestheaders", "reqheaders", "header"}
_OF_THE_ANSWER = ("status", "bytes", "content_type")

# What a key means in each kind of object, beside or in place of its usual meaning.
_IN_REQUEST = {"host": "hostname", "path": "original_url target"}
_IN_RESPONSE = {"bytes": "length content_length body_bytes"}
_IN_ANSWERS_HEADERS = {"content_type": "content-type", "bytes": "content-length"}
_IN_OTHERS = {
    **{name: {"client_ip": "ip address addr", "user_agent": "user_agent"} for name in _CLIENTS},
    "url": {"host": "domain host hostname", "path": "original full path", "query": "query"},
    "useragent": {"user_agent": "original raw"},
    "geo": {"country": "country_code country_iso_code"},
}


def outlines(lines: pl.Series) -> pl.Series:
    """Each line's keys and brackets, without its values."""
    is_kept = ~pl.element().str.ends_with('"')
    return lines.str.extract_all(_TOKEN).list.filter(is_kept).list.join("")


@lru_cache(4096)
def find_paths(outline: str, fields: tuple[str, ...]) -> Paths | None:
    """None if no request is nested, and the line is to be read as a flat one."""
    top = _tree(outline)
    level: list[tuple[Keys, list[Tree]]] = [((), [top])]
    for _ in range(_MAX_DEPTH):
        for keys, trees in level:
            found = _reach(trees[-1], keys, fields)
            if _is_request(found):
                return _with_outer(found, keys, trees, fields)
        level = [
            ((*keys, key), [*trees, inner])
            for keys, trees in level
            for key, inner in trees[-1].items()
            if isinstance(inner, dict) and not _NEVER.fullmatch(column_key(key))
        ]
    return None


def _tree(outline: str) -> Tree:
    """Nothing inside a list is kept."""
    top: Tree = {}
    stack: list[tuple[Tree, str]] = []
    tree, key, lists = top, "", 0
    for token in re.findall(_TOKEN, outline)[1:]:
        if token == "[" or lists:
            lists += (token == "[") - (token == "]")
            tree[key] = _OBJECTS if token == "{" or tree.get(key) == _OBJECTS else _LIST
        elif token == "{":
            inner: Tree = {}
            stack.append((tree, key))
            tree[key], tree = inner, inner
        elif token == "}" and stack:
            tree, key = stack.pop()
        elif token.endswith(":"):
            key = token[1 : token.rindex('"')]
            key = key if _USABLE.fullmatch(key) else _UNUSABLE
            tree[key] = _VALUE
    return top


def _is_request(found: dict[str, list[str]]) -> bool:
    has_target = "path" in found or "request" in found
    return "method" in found or (has_target and ("status" in found or "client_ip" in found))


def _reach(tree: Tree, keys: Keys, fields: Sequence[str]) -> dict[str, list[str]]:
    """The paths of each field in an object, and then in those inside it that are about the request."""
    found = _own(tree, keys, _meanings(keys[-1] if keys else "", fields) or _usual(fields))
    # In the stock Apache parsers of Fluent Bit and Fluentd, and for Tomcat, `host` is the client.
    if (
        "user" in tree
        and {"code", "statusCode"} & tree.keys()
        and "client_ip" not in found
        and "host" in found
    ):
        found["client_ip"] = found.pop("host")
    # A host beside no request may be the server's own.
    servers = [] if "method" in found or "request" in found else found.pop("host", [])
    for field, path in [*_inner(tree, keys, fields), *(("host", path) for path in servers)]:
        found.setdefault(field, []).append(path)
    return found


def _inner(tree: Tree, keys: Keys, fields: Sequence[str]) -> Iterator[tuple[str, str]]:
    is_answer = bool(keys) and column_key(keys[-1]) in _RESPONSES
    for key, inner in tree.items():
        at = (*keys, key)
        if column_key(key) in _HEADERS:
            yield from _headers(inner, at, _IN_ANSWERS_HEADERS if is_answer else HEADERS)
        elif isinstance(inner, dict) and not is_answer and (meanings := _meanings(key, fields)):
            yield from ((field, path) for field, own in _own(inner, at, meanings).items() for path in own)
            yield from _inner(inner, at, fields)


def _headers(headers: Tree | str, keys: Keys, meanings: dict[str, str]) -> Iterator[tuple[str, str]]:
    """The paths are the same whichever headers a client sent."""
    for field, name in ((field, name) for field, names in meanings.items() for name in names.split()):
        if headers == _OBJECTS:
            yield field, f"{_path(keys)}[name={name}]"
        elif isinstance(headers, dict):
            yield field, listed_or_not(_path((*keys, name)), field)


def _meanings(key: str, fields: Sequence[str]) -> dict[str, str]:
    """The names of each field in the object under this key. Empty if that is not about the request."""
    kind, usual = column_key(key), _usual(fields)
    if kind in _RESPONSES:
        return {field: f"{usual[field]} {_IN_RESPONSE.get(field, '')}" for field in _OF_THE_ANSWER}
    if kind in _REQUESTS:  # Its size and type are those of what the client sent.
        ignored = ("bytes", "content_type") if kind != "http" else ()
        return {f: f"{names} {_IN_REQUEST.get(f, '')}" for f, names in usual.items() if f not in ignored}
    return _IN_OTHERS.get(kind, {})


def _usual(fields: Sequence[str]) -> dict[str, str]:
    names = {field: field for field in fields if field != "blocked"} | {"date": "date"}
    return names | {field: " ".join(own) for field, own in NAMES.items()}


def _own(tree: Tree, keys: Keys, meanings: dict[str, str]) -> dict[str, list[str]]:
    present = {
        column_key(key): (key, inner) for key, inner in reversed(tree.items()) if inner in (_VALUE, _LIST)
    }
    found: dict[str, list[str]] = {}
    for field, names in meanings.items():
        for key, kind in (present[name] for name in _normal(names) if name in present):
            found.setdefault(field, []).append(_path((*keys, key)) + ("" if kind == _VALUE else pick(field)))
    return found


@lru_cache(1024)
def _normal(names: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(column_key, names.split())))


def _with_outer(
    found: dict[str, list[str]], keys: Keys, trees: list[Tree], fields: Sequence[str]
) -> Paths | None:
    """Add what the objects around the request have. Of a shipper's, that is only the time."""
    is_shipped = bool({*SHIPPER.lower().split()} & {key.lower() for key in trees[0]})
    for depth in reversed(range(len(keys))):
        outer = _own(trees[depth], keys[:depth], _usual(fields))
        for field, paths in outer.items():
            if "client_ip" in outer and not is_shipped:  # It knows the client, so it is the better witness.
                found[field] = paths + found.get(field, [])
            elif field in ("timestamp", "date") or not is_shipped:
                found.setdefault(field, []).extend(paths)
    if not any('"."' in path or "[" in path for paths in found.values() for path in paths):
        return None
    found["timestamp"] = found.get("timestamp", []) + found.get("date", [])
    return tuple((field, " ".join(paths)) for field, paths in sorted(found.items()))


def _path(keys: Keys) -> str:
    return ".".join(f'"{key}"' for key in keys)
