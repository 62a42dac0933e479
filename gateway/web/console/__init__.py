"""A firm's desk, as a web page on the user's own machine. docs/console.md describes it."""

from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from pathlib import Path

from gateway.client import Client, Connection, Key
from gateway.kafka.cluster import Cluster
from gateway.tools.record.updating import open_record
from gateway.web.console.api import routes
from gateway.web.console.desk import Desk
from gateway.web.console.http import listen
from gateway.web.console.log import Log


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
        if record:
            # The wrong file is an error at once. Any other trouble with it leaves the stops usable.
            (await open_record(cluster, firm, record)).close()
        desk = Desk(client, cluster, Log(connection, firm, record), await cluster.is_simulation())
        async with aclosing(desk), listen(routes(desk), port) as address:
            yield address
