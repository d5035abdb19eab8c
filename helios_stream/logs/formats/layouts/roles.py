"""Infers which part of a line is which field, from the parts' looks and places alone.

A client chooses its user name, request line, referer, user agent and X-Forwarded-For, and can give each any
look. So where a stock format has one of them, no look makes it the client, the host, the status or the time.
"""

from dataclasses import dataclass, field
from functools import lru_cache

from helios_stream.logs.formats.layouts import senders
from helios_stream.logs.formats.layouts.parts import Part, read_description
from helios_stream.logs.formats.layouts.places import (
    ADDRESSES,
    INTEGERS,
    NUMBERS,
    TIMES,
    UNQUOTED,
    Places,
    RefusedError,
)
from helios_stream.logs.formats.parsed import NO_FORMAT

NO_STATUS = "a request without a status; describe it with --format"
_NO_TIME = "a request without a time that Helios knows; describe it with --format"
_NO_HEADER = "a W3C row without its #Fields line"
_TWO_REQUESTS = "two of its parts could be the request line; describe it with --format"
_TWO_STATUSES = "two of its numbers could be the status; describe it with --format"

_REQUEST_IN_DOUBT = "A later part looks more like the request line than the one in its place."
_STATUS_IN_DOUBT = "The status is not in its usual place, so a size could pass for it."
_SIZE_IN_DOUBT = "It is not clear which number is the size."
_LOOSE_AGENT = "The user agent is not in quotes, so what follows it was passed over."

_CODES = ("status", "code", "zero")
_PROSE_WORDS = 3  # So many bare words in a row are a sentence.


@dataclass(frozen=True)
class Layout:
    """`roles` gives each field's part, from 0. `doubts` say what may have been read wrongly."""

    roles: dict[str, int] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    refusal: str | None = None


@lru_cache(4096)
def infer(described: str) -> Layout:
    """Each step takes places, or distrusts them, so that no later step can use them."""
    places = Places(read_description(described))
    try:
        senders.distrust_user(places)
        _find_request(places)
        _refuse_prose(places)
        _distrust_loose_agent(places)
        _find_status(places)
        _find_time(places)
        _find_size(places)
        headers = _find_headers(places)
        senders.find_client(places, headers)
        senders.find_host(places, headers)
    except RefusedError as refusal:
        return Layout(refusal=str(refusal))
    return Layout(places.roles, tuple(places.doubts))


def _find_request(places: Places) -> None:
    lines = places.find(["request"], ["quoted"], keys=None) or places.find(["request"], keys=None)
    first = min(lines, default=len(places.parts))
    # Whatever a client sent in place of a request line is known by the status and size after it.
    garbage = [
        at
        for at in places.find(wraps=["quoted"], before=first)
        if places.unnamed(at + 1) in _CODES
        and places.unnamed(at + 2) in (*INTEGERS, "dash")
        and (places.look(at - 1) in TIMES or not lines)
    ]
    methods = places.find(["method"], before=min([first, *garbage]), keys=None)
    paths = places.find(["path", "url"], after=methods[0], before=first, keys=None) if methods else []
    paths = [at for at in paths if at == methods[0] + 1 or places.look(at) == "path"]  # Not the referer.
    if paths and (not lines or places.find(["status"], after=paths[0], before=first)):
        if places.parts[0] == Part("bare", "date and clock", "") and places.look(paths[0] + 1) != "protocol":
            raise RefusedError(_NO_HEADER)
        places.take("method", methods)
        places.take("path", paths)
    elif (
        lines
        and garbage
        and places.find(wraps=["quoted"], after=garbage[0], before=first)[:1] == [garbage[0] + 3]
    ):
        places.take("request", garbage)  # The other is the user agent.
        places.doubt(_REQUEST_IN_DOUBT, True)
    elif lines:
        if garbage or (lines[1:] and not places.find(_CODES, before=lines[1], keys=None)):
            raise RefusedError(_TWO_REQUESTS)
        places.take("request", lines)
    elif garbage and places.find(TIMES, before=garbage[0]):
        places.take("request", garbage)
    else:
        raise RefusedError(NO_FORMAT)
    places.request = min(places.roles.values())


def _refuse_prose(places: Places) -> None:
    """An error log repeats requests that the access log has."""
    words = set(places.find(["word", "level"], ["bare"], before=places.request))
    is_sentence = any(words >= set(range(at, at + _PROSE_WORDS)) for at in words)
    if is_sentence or places.find(["level"], ["bracketed"], before=places.request):
        raise RefusedError(NO_FORMAT)


def _distrust_loose_agent(places: Places) -> None:
    """Nothing marks the end of a bare one, and a bracket in a bracketed one is not escaped."""
    if places.find(["agent"], ["quoted"], keys=None):
        return
    for at in places.find(["agent"], UNQUOTED, after=places.request, keys=("", "user_agent"))[:1]:
        is_whole = places.parts[at].wrap == "bracketed"
        places.take("user_agent", [at] * is_whole)
        places.distrusted |= set(range(at, len(places.parts)))
        places.doubt(_LOOSE_AGENT, not is_whole or at + 1 < len(places.parts))


def _find_status(places: Places) -> None:
    """The nearest code after the request, or else one elsewhere. A size can look like a code."""
    request = places.request
    # A quoted number counts only before the first quoted text, as it might be a header after that.
    texts = [at for at in places.find(None, ["quoted"], after=request) if places.look(at) not in NUMBERS]
    end = min(texts, default=len(places.parts))
    near = places.find(INTEGERS, after=request, before=end)
    known = [at for at in near if places.look(at) == "status"]
    earlier = places.find(["status"], before=request)
    elsewhere = earlier + places.find(["status"], UNQUOTED, after=end)
    first, second = places.unnamed(request + 1), places.unnamed(request + 2)
    is_stock = first in (*_CODES, "dash") and second in (*INTEGERS, "dash")
    if known and earlier and len(near) == 1:
        raise RefusedError(_TWO_STATUSES)
    # A request that got no answer, with a size that looks like a code.
    is_unanswered = first in ("dash", "zero") and max(near, default=0) == request + 2
    found = (
        [request + 1] * is_unanswered
        or known
        or [request + 1] * is_stock
        or places.find(_CODES, keys=["status"])
        or elsewhere
        or [at for at in near[:1] if places.look(at) in _CODES]
    )
    if not found:
        raise RefusedError(NO_STATUS)
    places.take("status", found)
    is_first = found[0] == near[0] if known else not places.find(["status"])
    places.doubt(_STATUS_IN_DOUBT, not is_first)


def _find_time(places: Places) -> None:
    """The last before the request, as a shipper puts its own in front."""
    for looks in (TIMES, ["epoch"]):
        places.take("timestamp", places.find(looks, before=places.request)[::-1])
        places.take("timestamp", places.find(looks, keys=["timestamp"]))
        places.take("timestamp", places.find(looks, UNQUOTED) + places.find(looks)[::-1])
    places.take("timestamp", places.find(TIMES, keys=["other"]))
    if "timestamp" not in places.roles:
        raise RefusedError(_NO_TIME)


def _find_size(places: Places) -> None:
    """It follows the status, or is the only other integer."""
    after = places.roles["status"] + 1
    integers = places.find(INTEGERS)
    is_next = after in integers or after in places.find(["dash"], [*UNQUOTED, places.parts[after - 1].wrap])
    if not is_next and (keyed := places.find(INTEGERS, keys=["bytes"])):
        places.take("bytes", keyed)
        return
    unquoted = places.find(INTEGERS, UNQUOTED)
    places.take("bytes", [after] if is_next else unquoted * (len(unquoted) == 1))
    if after in integers:
        places.doubt(_SIZE_IN_DOUBT, after + 1 in unquoted)
    else:
        end = min(places.find(None, ["quoted"], after=places.request), default=len(places.parts))
        is_clear = not is_next and len(integers) == 1 and places.request < integers[0] < end
        places.doubt(_SIZE_IN_DOUBT, integers and not is_clear)


def _find_headers(places: Places) -> list[int]:
    """Give the places where the combined format has the referer and the user agent, and distrust them."""
    for name in ("referer", "user_agent"):
        places.take(name, places.find(wraps=["quoted"], keys=[name]))
    quoted = places.find(wraps=["quoted"])
    if places.parts[places.roles["status"]].wrap == "quoted":
        quoted = [at for at in quoted if places.look(at) not in NUMBERS]
    before = [at for at in quoted if at < places.request]
    after = quoted[len(before) :]
    lacking = 2 - len({"referer", "user_agent"} & places.roles.keys())
    if len(after) < lacking and places.find(["agent", "url", "dash", "other", "word"], ["quoted"]):
        headers = [at for at in before if places.look(at) not in ADDRESSES][len(after) - lacking :] + after
    else:
        headers = after[:lacking]

    agents = places.find(["agent"], ["quoted"], keys=("", "other"))
    plain = [
        at
        for at in headers
        if places.look(at) != "url" and (headers[1:] or places.look(at) not in ("dash", "path"))
    ]
    places.take("user_agent", [at for at in headers[1:] if at in agents] + agents + plain[::-1])
    agent = places.roles.get("user_agent", len(places.parts))
    others = [at for at in headers if at != agent and agent in headers]
    # A URL past a dash and the user agent is more likely the upstream's.
    is_absent = any(at < agent and places.look(at) == "dash" for at in others)
    urls = [at for at in places.find(["url"], ["quoted"]) if at in headers or at < agent or not is_absent]
    places.take("referer", urls + others)
    places.distrusted |= set(headers)
    return headers
