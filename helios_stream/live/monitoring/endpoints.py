"""The routes for Prometheus and for probes. They show no text from the access log, so they need no token."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from helios_stream.live.monitoring.health import Health
from helios_stream.live.monitoring.metrics import Metrics

PATHS = ("/metrics", "/healthz", "/readyz")


def add_endpoints(app: web.Application, health: Health, metrics: Metrics) -> None:
    def answer(problems: list[str]) -> web.Response:
        return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")

    async def scrape(_: web.Request) -> web.Response:
        metrics.ready.set(not health.unready())
        body = generate_latest(metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def alive(_: web.Request) -> web.Response:
        return answer(health.stuck())

    async def ready(_: web.Request) -> web.Response:
        return answer(health.unready())

    app.add_routes(
        web.get(path, handler) for path, handler in zip(PATHS, (scrape, alive, ready), strict=True)
    )
