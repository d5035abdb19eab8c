"""One request to a receiver. What it reports holds no part of the address or of the answer's text."""

import os
from collections.abc import Iterable
from typing import Literal, NamedTuple

import aiohttp
import orjson
from pydantic import SecretStr

from helios_stream.version import __version__

TIMEOUT_S = 10

_HEADERS = {"Content-Type": "application/json", "User-Agent": f"helios/{__version__}"}
# These refuse the body itself. A 401 or a 404 refuses every body, until an operator mends the address.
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
    """One after another, until the receiver fails. A body that it refuses does not stop the rest."""
    answers = []
    for body in bodies:
        answers.append(await post(url, body))
        if answers[-1].outcome == "retried":
            break
    return answers


def _cause(error: Exception) -> str:
    """The error's own text may quote the address."""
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
