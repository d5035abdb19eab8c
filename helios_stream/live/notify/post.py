"""Sends a request to a receiver. What it reports never quotes the URL or the text of the response."""

import os
from collections.abc import Iterable
from typing import Literal, NamedTuple

import aiohttp
import orjson
from pydantic import SecretStr

from helios_stream.version import __version__

TIMEOUT_S = 10

_HEADERS = {"Content-Type": "application/json", "User-Agent": f"helios/{__version__}"}
# These statuses refuse the body itself, so it is not sent again. Others are retried: a 401 or a 404, for
# example, refuses every body until an operator mends the URL.
_BODY_REFUSED = (400, 413, 422)


class Answer(NamedTuple):
    outcome: Literal["sent", "retried", "dropped"]
    cause: str


async def post(url: SecretStr, body: object) -> Answer:
    """Takes `TIMEOUT_S` at most. It follows no redirect, which could carry the body to another host."""
    timeout = aiohttp.ClientTimeout(total=TIMEOUT_S)
    try:
        async with (
            aiohttp.ClientSession(headers=_HEADERS, timeout=timeout, trust_env=True) as session,
            session.post(url.get_secret_value(), data=orjson.dumps(body), allow_redirects=False) as response,
        ):
            status = response.status
    except (aiohttp.ClientError, OSError, ValueError) as error:
        return Answer("retried", _cause(error))
    if 200 <= status < 300:
        return Answer("sent", f"HTTP {status}")
    return Answer("dropped" if status in _BODY_REFUSED else "retried", f"HTTP {status}")


async def post_all(url: SecretStr, bodies: Iterable[object]) -> list[Answer]:
    """Post the bodies in turn, and stop if the receiver fails. A refused body does not stop the rest."""
    answers = []
    for body in bodies:
        answers.append(await post(url, body))
        if answers[-1].outcome == "retried":
            break
    return answers


def _cause(error: Exception) -> str:
    """Describe an error without using its own text, which may quote the URL."""
    match error:
        case TimeoutError():
            return f"no answer within {TIMEOUT_S} s"
        case aiohttp.ClientConnectorCertificateError():
            return "its certificate is not trusted"
        case aiohttp.ClientSSLError():
            return "the TLS handshake failed"
        case aiohttp.ClientConnectorDNSError():
            return "its host name does not resolve"
        case ValueError():
            return "its address is not valid"
        case OSError(errno=int(number)) if number > 0:
            return os.strerror(number).lower()
        case _:
            return "its answer was cut short or is not HTTP"
