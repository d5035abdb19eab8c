"""Who may use the console: the token, and the cookie that stands for it in a browser."""

import hashlib
import hmac
import ipaddress
import time

from aiohttp import web

from helios_stream.settings import Settings
from helios_stream.settings.types import host_and_port

SESSION_S = 12 * 3600


class Access:
    """A session is signed with the token, so every worker accepts it, and a new token ends it."""

    def __init__(self, settings: Settings) -> None:
        token = settings.token.get_secret_value() if settings.token else ""
        self._key, self.token_length = _digest(token), len(token)
        self.needs_token = bool(token)
        self.is_closed = not token and not is_loopback(host_and_port(settings.http)[0])
        self.cookie = f"helios-{settings.app_id}"

    def is_token(self, given: str) -> bool:
        # Digests have one length, so the time tells nothing of the token's either.
        return self.needs_token and hmac.compare_digest(_digest(given), self._key)

    def admits(self, request: web.Request) -> bool:
        if not self.needs_token:
            return True
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.is_token(given.strip())
        session = request.cookies.get(self.cookie, "")
        expires = session.partition(".")[0]
        is_signed = hmac.compare_digest(_digest(session), _digest(self._session(expires, request.host)))
        return is_signed and time.time() < int(expires)

    def sign_in(self, request: web.Request, response: web.StreamResponse) -> None:
        response.set_cookie(
            self.cookie,
            self._session(str(int(time.time()) + SESSION_S), request.host),
            max_age=SESSION_S,
            httponly=True,
            samesite="Lax",  # Strict would greet every shared link with the login form.
            secure=request.headers.get("Origin", "").startswith("https://"),
        )

    def _session(self, expires: str, host: str) -> str:
        return f"{expires}.{hmac.digest(self._key, _digest(f'{expires} {host.lower()}'), 'sha256').hex()}"


def is_loopback(host: str) -> bool:
    """No name is looked up: whoever owns a name can point it at loopback."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()
