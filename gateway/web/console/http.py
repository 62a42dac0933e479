"""The console's port. Whoever gets past it acts with the firm's Kafka login."""

import secrets
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from gateway.errors import GatewayError
from gateway.messages.codec import encode
from gateway.messages.scalars import MAX_RECORD_BYTES
from gateway.web.console import forms
from gateway.web.server import PAGE, PageFile, listening, page_files

_HOST = "127.0.0.1"


@asynccontextmanager
async def listen(api: Iterable[web.RouteDef], port: int) -> AsyncIterator[str]:
    """Gives the address. Its token is in the fragment, which a browser sends to nobody."""
    token, page = secrets.token_urlsafe(24), _page()
    hosts: set[str] = set()
    guard = _guard(token, hosts, public={route.path for route in page})
    app = web.Application(middlewares=[guard, _explained], client_max_size=MAX_RECORD_BYTES)
    app.add_routes([*page, *api])
    async with listening(app, _HOST, port, "choose another port") as bound:
        hosts |= {f"{_HOST}:{bound}", f"localhost:{bound}"}
        yield f"http://{_HOST}:{bound}/#token={token}"


def answer(**fields: Any) -> web.Response:
    return web.Response(body=encode(fields), content_type="application/json")


@web.middleware
async def _explained(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except GatewayError as error:
        raise web.HTTPBadRequest(text=str(error)) from None


def _guard(token: str, hosts: set[str], public: set[str]) -> Middleware:
    expected = f"Bearer {token}".encode()

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Any web site can point its own name at this machine.
        host = request.headers.get("Host", "").lower()
        if host not in hosts:
            raise web.HTTPForbidden(text="open the address that `gateway console` printed\n")
        # A browser leaves the origin out of a page's own GET, and out of no POST.
        origin = request.headers.get("Origin")
        if origin != f"http://{host}" and (origin is not None or request.method != "GET"):
            raise web.HTTPForbidden(text="only the console's own page may ask\n")
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if request.path not in public and not secrets.compare_digest(given, expected):
            raise web.HTTPUnauthorized(text="the token is missing or wrong\n")
        return await handler(request)

    return guard


def _page() -> list[web.RouteDef]:
    """The files hold nothing of the firm's, so they need no token."""

    def route(file: PageFile) -> web.RouteDef:
        async def handle(_: web.Request) -> web.Response:
            return web.Response(body=file.content, content_type=file.content_type, charset="utf-8")

        return web.get(file.path, handle, allow_head=False)

    own = (files("gateway.web.console") / "page").iterdir()
    found = page_files([*own, PAGE / "dom.js", PAGE / "theme.css"])
    return list(map(route, [*found, PageFile("/figures.js", "text/javascript", forms.script())]))
