"""A firm's desk, as a web page on the user's own machine. docs/console.md describes it."""

from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager

from gateway.client import Client, Connection
from gateway.kafka.cluster import Cluster
from gateway.web.console.api import routes
from gateway.web.console.desk import Desk
from gateway.web.console.http import listen


@asynccontextmanager
async def serve(
    connection: Connection | str, firm: str, *, port: int = 0, timeout_s: float = 10
) -> AsyncIterator[str]:
    """Gives the page's address, with its token. A `port` of 0 is a free one."""
    connection = Connection(connection) if isinstance(connection, str) else connection
    async with (
        Client.connect(connection, firm, timeout_s=timeout_s) as client,
        Cluster.open(connection) as cluster,
        aclosing(Desk(client, cluster, await cluster.is_simulation())) as desk,
        listen(routes(desk), port) as address,
    ):
        yield address
