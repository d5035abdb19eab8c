"""What every request passes first: the Host check, the cross-site check and the token."""

import re
from urllib.parse import urlencode

from aiohttp import web
from aiohttp.typedefs import Handler

from helios_stream.live.monitoring.endpoints import PATHS
from helios_stream.review.console.access import Access, is_loopback
from helios_stream.review.console.attempts import TooManyAttemptsError

API = "/api/"

_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+))(?::[0-9]{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def add_guard(app: web.Application, access: Access) -> None:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in PATHS:
            return await handler(request)
        try:
            refusal = _refusal(request, access)
            return await handler(request) if refusal is None else refusal
        except TooManyAttemptsError as error:
            return _refuse(request, 429, str(error), {"Retry-After": str(error.wait_s)})

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app.middlewares.append(guard)
    app.on_response_prepare.append(add_headers)


def redirect(location: str) -> web.Response:
    return web.Response(status=303, headers={"Location": location})


def _refusal(request: web.Request, access: Access) -> web.Response | None:
    if access.is_closed:
        return _refuse(request, 403, "The console is off on this address. Set HELIOS_TOKEN to turn it on.")
    host = _HOST.fullmatch(request.headers.get("Host", ""))
    if not host:
        return _refuse(request, 400, "The Host header is missing or malformed.")
    # Without a token, a page whose name its owner has pointed at loopback could read everything.
    if not access.needs_token and not is_loopback(host[1] or host[2]):
        return _refuse(request, 403, "Open the console as localhost, or set HELIOS_TOKEN to use other names.")
    if _is_cross_site(request):
        return _refuse(request, 403, "Another site made this request. Use the console's own pages.")
    if request.path == "/login" or request.path.startswith("/static/") or access.admits(request):
        return None
    if request.path.startswith(API):
        advice = "The token is missing or wrong. Send it as Authorization: Bearer TOKEN."
        return _refuse(request, 401, advice, {"WWW-Authenticate": "Bearer"})
    return redirect("/login?" + urlencode({"next": request.raw_path if request.method == "GET" else "/"}))


def _is_cross_site(request: web.Request) -> bool:
    """Another site may link to a page, and do nothing else."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if request.method in ("GET", "HEAD"):
        return site in ("cross-site", "same-site") and request.headers.get("Sec-Fetch-Dest") != "document"
    if site is not None:
        return site != "same-origin"
    if origin is not None:  # Browsers send Sec-Fetch-Site only to HTTPS and to loopback.
        return origin.lower().partition("://")[2] != request.host.lower()
    # No browser of today. The API is safe from an old one too, as no form can send JSON or DELETE.
    return not request.path.startswith(API)


def _refuse(
    request: web.Request, status: int, message: str, headers: dict[str, str] | None = None
) -> web.Response:
    if request.path.startswith(API):
        return web.json_response({"error": message}, status=status, headers=headers)
    return web.Response(status=status, text=message + "\n", headers=headers)
