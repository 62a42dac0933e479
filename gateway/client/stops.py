"""In which shards a stop is in force. Only shard 0 answers the stop itself."""

import asyncio
from contextlib import suppress

from msgspec import Struct, structs

from gateway.client.overview import Refused, shard_overview
from gateway.client.requests import OutcomeUnknown
from gateway.client.standing import Ask
from gateway.messages.control import Query, Stop
from gateway.messages.outputs import StopInForce


class Reach(Struct):
    """Each shard is in one list. A silent one applies the stop before any later trade."""

    bound: list[int] = []
    not_bound: list[int] = []
    silent: list[int] = []


async def reach(ask: Ask, firm: str, stop: Stop, most_shards: int, timeout_s: float) -> Reach:
    query = Query(id="-", participant=stop.participant or firm, overview=("stops",))
    has_it: dict[int, bool] = {}
    counts = [most_shards]

    async def look(shard: int) -> None:
        with suppress(OutcomeUnknown, TimeoutError):
            async with asyncio.timeout(timeout_s):
                try:
                    found = await shard_overview(ask, structs.replace(query, shard=shard))
                except Refused:
                    has_it[shard] = False
                    return
            has_it[shard] = any(_is_same(stop, each) for each in found.stops)
            counts.append(found.shards)

    await asyncio.gather(*map(look, range(most_shards)))
    result = Reach()
    lists = {True: result.bound, False: result.not_bound, None: result.silent}
    for shard in range(min(counts)):
        lists[has_it.get(shard)].append(shard)
    return result


def _is_same(stop: Stop, found: StopInForce) -> bool:
    names = ("participant", "clearing_member", "product", "close_only")
    is_trader = (stop.trader or "").upper() == (found.trader or "").upper()
    is_alike = all(getattr(stop, name) == getattr(found, name) for name in names)
    return is_trader and is_alike and not found.by_margin
