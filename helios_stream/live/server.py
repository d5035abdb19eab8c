"""A worker's web server, for the metrics, the probes and the console."""

import logging
import os
import re
import socket
from contextlib import AsyncExitStack

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from helios_stream.errors import HeliosError
from helios_stream.settings.types import host_and_port

_EVERY_ADDRESS = re.compile(r"(?<=//)(?:0\.0\.0\.0|\[::\])")

# Hide aiohttp's errors about requests that it cannot parse. They quote the request, which may hold the token.
_http_log = logging.getLogger(f"{__name__}.http")
_http_log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


async def serve(app: web.Application, address: str, stack: AsyncExitStack) -> str:
    """Serve until the stack is closed, and return the URL. Raises HeliosError if it cannot listen."""
    # The size limits are raised for the console's links. A link can name eight labels of 256 characters, and
    # a character takes up to 12 bytes in a URL.
    runner = web.AppRunner(
        app,
        logger=_http_log,
        access_log=None,
        max_line_size=65_536,
        max_field_size=65_536,
        shutdown_timeout=1,
    )
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    try:
        await web.TCPSite(runner, *host_and_port(address)).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise HeliosError(
            f"Cannot listen on {address}: {cause}. Choose another with --http, or off."
        ) from None
    host, port = runner.addresses[0][:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def url_for_links(served: str) -> str:
    """Replace a wildcard address in the URL, such as 0.0.0.0, with the machine's host name."""
    return _EVERY_ADDRESS.sub(socket.gethostname(), served)
