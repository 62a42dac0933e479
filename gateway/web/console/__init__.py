"""A firm's desk, as a web page on the user's own machine. docs/console.md describes it."""

from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, closing
from pathlib import Path

from gateway.client import Client, Connection, Key
from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.tools.record.updating import open_record
from gateway.web.console.api import routes
from gateway.web.console.desk import Desk
from gateway.web.console.http import listen
from gateway.web.console.log import Log
from gateway.web.console.outbox import Outbox
from gateway.web.console.sending import Sending
from gateway.web.console.views import Views


@asynccontextmanager
async def serve(
    connection: Connection | str,
    firm: str,
    *,
    port: int = 0,
    timeout_s: float = 10,
    record: Path | None = None,
    key: Key | None = None,
) -> AsyncIterator[str]:
    """Gives the page's address, with its token. A `port` of 0 is a free one."""
    connection = Connection(connection) if isinstance(connection, str) else connection
    async with (
        Client.connect(connection, firm, timeout_s=timeout_s, key=key) as client,
        Cluster.open(connection) as cluster,
    ):
        try:
            with await open_record(cluster, firm, record) as opened:
                path = opened.path
        except (GatewayError, OSError):
            # The wrong file is an error at once. Any other trouble with it leaves the stops usable.
            if record:
                raise
            path = None
        desk = Desk(client, cluster, Log(connection, firm, record), await cluster.is_simulation())
        async with serve_desk(desk, path, port) as address:
            yield address


@asynccontextmanager
async def serve_desk(desk: Desk, record: Path | None, port: int) -> AsyncIterator[str]:
    with closing(Outbox(record and record.with_name(f"{record.name}-requests"))) as outbox:
        sending = Sending(desk, outbox)
        served = [*routes(desk, sending), *Views(desk, sending).routes()]
        async with aclosing(desk), listen(served, port) as address:
            yield address
