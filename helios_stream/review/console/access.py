"""Who may use the console: the token, and the cookie that stands for it in a browser."""

import hashlib
import hmac
import ipaddress
import secrets
from contextlib import suppress

from aiohttp import web

from helios_stream.live.clock import Clock
from helios_stream.logs.fields.clients import Clients
from helios_stream.review.console.attempts import Attempts, TooManyAttemptsError
from helios_stream.settings import Settings
from helios_stream.settings.types import host_and_port

SESSION_S = 12 * 3600
_MOST_SESSIONS = 1000  # Far more than a team has in a day.


class Access:
    """A session is signed with the token, so every worker accepts it, and a new token ends it.

    A check of the token raises TooManyAttemptsError for a client that has guessed too often.
    """

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._clock = clock
        token = settings.token.get_secret_value() if settings.token else ""
        self._key, self.token_length = _digest(token), len(token)
        self.needs_token = bool(token)
        self.is_closed = not token and not is_loopback(host_and_port(settings.http)[0])
        self.cookie = f"helios-{settings.app_id}"
        self._clients = Clients(settings.trusted_proxies, ())
        # A cookie can be signed with a guess. But after a new token every browser has a wrong one, and that
        # must not keep it from signing in.
        self._token_attempts, self._cookie_attempts = Attempts(clock.monotonic), Attempts(clock.monotonic)
        # Those that this worker knows. They stay in while someone guesses from the same address.
        self._sessions: set[bytes] = set()

    def is_token(self, request: web.Request, given: str) -> bool:
        return self.needs_token and self._attempt(self._token_attempts, request, _digest(given), self._key)

    def admits(self, request: web.Request) -> bool:
        if not self.needs_token:
            return True
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.is_token(request, given.strip())
        session = request.cookies.get(self.cookie)
        return session is not None and self._is_session(request, session)

    def sign_in(self, request: web.Request, response: web.StreamResponse) -> None:
        session = self._signed(f"{int(self._clock.time()) + SESSION_S}.{secrets.token_hex(12)}", request.host)
        self._remember(_digest(session))
        response.set_cookie(
            self.cookie,
            session,
            max_age=SESSION_S,
            httponly=True,
            samesite="Lax",  # Strict would greet every shared link with the login form.
            secure=request.headers.get("Origin", "").startswith("https://"),
        )

    def _is_session(self, request: web.Request, session: str) -> bool:
        given, right = _digest(session), _digest(self._signed(session.rpartition(".")[0], request.host))
        with suppress(TooManyAttemptsError):
            if given not in self._sessions and self._attempt(self._cookie_attempts, request, given, right):
                self._remember(given)
        return (
            given in self._sessions and given == right and self._clock.time() < int(session.partition(".")[0])
        )

    def _remember(self, session: bytes) -> None:
        self._sessions = {session} if len(self._sessions) > _MOST_SESSIONS else self._sessions | {session}

    def _attempt(self, attempts: Attempts, request: web.Request, given: bytes, right: bytes) -> bool:
        # Digests have one length, so the time tells nothing of the token's either.
        is_right, peer = hmac.compare_digest(given, right), request.remote or ""
        client = self._clients.client_of(",".join([*request.headers.getall("X-Forwarded-For", []), peer]))
        attempts.note(peer, client or peer, given, is_right)
        return is_right

    def _signed(self, text: str, host: str) -> str:
        return f"{text}.{hmac.digest(self._key, _digest(f'{text} {host.lower()}'), 'sha256').hex()}"


def is_loopback(host: str) -> bool:
    """No name is looked up: whoever owns a name can point it at loopback."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()
