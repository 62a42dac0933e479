"""A client that is slow to stop is given up, and its caller goes on."""

import asyncio

from gateway.kafka.connection import _stop


class SlowToClose:
    """As in aiokafka, every close waits for the one future of its connection."""

    def __init__(self):
        self.closed, self.closes = asyncio.get_running_loop().create_future(), 0

    async def close(self):
        self.closes += 1
        await asyncio.sleep(0)
        await asyncio.gather(self.closed)


async def test_giving_up_does_not_cancel_the_caller():
    client = SlowToClose()
    caller = asyncio.create_task(_stop(client, 0.01))
    await asyncio.wait([caller])
    assert (caller.cancelled(), client.closes, client.closed.cancelled()) == (False, 2, True)
