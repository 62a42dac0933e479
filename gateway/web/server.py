"""What the live page and the console share: their files, their headers, and the server."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import PurePath
from typing import NamedTuple

from aiohttp import web

from gateway.errors import GatewayError

PAGE = files("gateway.web") / "page"

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    # Trusted Types make the browser refuse any script that would turn a string into markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class PageFile(NamedTuple):
    path: str
    content_type: str
    content: bytes


def page_files(found: Iterable[Traversable]) -> list[PageFile]:
    return [
        PageFile("/" + file.name.removesuffix("index.html"), content_type, file.read_bytes())
        for file in found
        if (content_type := _TYPES.get(PurePath(file.name).suffix))
    ]


@asynccontextmanager
async def listening(app: web.Application, host: str, port: int, advice: str) -> AsyncIterator[int]:
    """Gives the port, which is a free one if `port` is 0. `advice` is for when it is taken."""
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            text = f"cannot listen on {host}:{port} ({error.strerror}): {advice}"
            raise GatewayError(text) from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
