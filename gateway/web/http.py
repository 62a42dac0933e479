"""The HTTP port. It changes nothing."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.service.monitor.monitor import Monitor
from gateway.service.monitor.recent import Recent
from gateway.web import metrics
from gateway.web.live import page_data
from gateway.web.server import PAGE, PageFile, listening, page_files


@asynccontextmanager
async def serve_http(
    monitor: Monitor, host: str, port: int, names: Iterable[str] = ()
) -> AsyncIterator[int]:
    """Gives the port, which is a free one if `port` is 0. The page also answers to `names`."""
    known = {name.lower() for name in ("localhost", host, *names)}

    def may_see_page(request: web.Request) -> bool:
        # Any web site can point its own name at this machine, and then read what is served here.
        name = _host_name(request.host)
        return name in known or _is_address(name)

    app = web.Application()
    app.add_routes(_probes(monitor))
    if monitor.recent:
        app.add_routes(_page(monitor, monitor.recent, may_see_page))
    else:
        app.add_routes([web.get("/", _page_is_off)])
    async with listening(app, host, port, "choose another with --http") as bound:
        yield bound


def _probes(monitor: Monitor) -> list[web.RouteDef]:
    # However many scrape at once, the shards wait for one family at a time.
    scraping = asyncio.Lock()

    async def scrape(_: web.Request) -> web.Response:
        async with scraping:
            body = await metrics.render(monitor)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        if cause := monitor.unready:
            return web.Response(text=f"not ready: {cause}\n", status=503)
        return web.Response(text="ready\n")

    return [web.get("/metrics", scrape), web.get("/healthz", healthz), web.get("/readyz", readyz)]


def _page(
    monitor: Monitor, recent: Recent, may_see: Callable[[web.Request], bool]
) -> list[web.RouteDef]:
    def handler(content_type: str, body: Callable[[web.Request], bytes]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            if not may_see(request):
                text = "open this page as localhost or by address, or allow the name: --page-host\n"
                return web.Response(text=text, status=403)
            return web.Response(body=body(request), content_type=content_type, charset="utf-8")

        return handle

    def static(file: PageFile) -> web.RouteDef:
        return web.get(file.path, handler(file.content_type, lambda _: file.content))

    def data(request: web.Request) -> bytes:
        wanted, only_rejected = request.query.get("contract", ""), "rejected" in request.query
        return page_data(monitor, recent, wanted, only_rejected=only_rejected)

    routes = map(static, page_files(PAGE.iterdir()))
    return [*routes, web.get("/page.json", handler("application/json", data))]


async def _page_is_off(_: web.Request) -> web.Response:
    return web.Response(text="the live page is off: run with --live-page\n", status=404)


def _host_name(header: str) -> str:
    if header.startswith("["):
        return header[1:].partition("]")[0]
    return header.partition(":")[0].lower()


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True
