"""Signing in and out, and the static files, which the login form needs too."""

from aiohttp import web

from helios_stream.review.console.call import Call
from helios_stream.review.console.guard import redirect
from helios_stream.review.console.responses import page
from helios_stream.review.finding import NotFoundError
from helios_stream.review.pages.rendering import static

_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def login_form(call: Call) -> web.Response:
    if call.access.admits(call.request):
        return redirect(call.next_page("/"))
    return page(call, "login.html", "Sign in", next=call.next_page("/"), is_wrong=False)


def login(call: Call) -> web.Response:
    if not call.access.is_token(call.field("token")):
        return page(call, "login.html", "Sign in", 403, next=call.next_page("/"), is_wrong=True)
    response = redirect(call.next_page("/"))
    call.access.sign_in(call.request, response)
    return response


def logout(call: Call) -> web.Response:
    response = redirect("/login")
    response.del_cookie(call.access.cookie)
    return response


def static_file(call: Call) -> web.Response:
    name = call.text("name")
    return web.Response(text=static(name), content_type=_TYPES[name.rpartition(".")[2]])


def nothing(call: Call) -> web.Response:
    raise NotFoundError(
        f"Nothing answers {call.request.method} at this address. Check the path and the method."
    )
