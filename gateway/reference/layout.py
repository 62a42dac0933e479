"""Which shard owns a product.

It goes by the stem of the ID and by a table that changes only while every shard is stopped. So two
shards never disagree about who answers a record, in whatever order they have read the others.
"""

import zlib
from collections.abc import Iterable

from gateway.messages.records import stem_of
from gateway.reference.weeklies import MONTHLIES
from gateway.state.migrations import BY_SPELLING
from gateway.state.store import Store, TableKind

# By stem, the stem that it shares a shard with.
HOMES = TableKind[str]("shard_homes", str)

_OF_WEEKLIES = {stem_of(weekly): stem_of(monthly) for weekly, monthly in MONTHLIES.items()}


class Layout:
    def __init__(self, store: Store, shard: int, shards: int) -> None:
        self.shard = shard
        self.shards = shards
        stored = store.table(HOMES)
        self.homes = {} if BY_SPELLING in stored else _OF_WEEKLIES | stored

    def shard_of(self, product: str) -> int:
        stem = stem_of(product)
        return zlib.crc32(self.homes.get(stem, stem).encode()) % self.shards

    def owns(self, product: str) -> bool:
        return self.shards == 1 or self.shard_of(product) == self.shard


def homes_for(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The table that puts each product with the one that it is paired with."""
    homes = dict(_OF_WEEKLIES)
    for product, head in sorted(pairs):
        own, new = (homes.get(stem, stem) for stem in (stem_of(product), stem_of(head)))
        if own != new:
            homes |= {stem: new for stem, home in homes.items() if home == own} | {own: new}
    return {stem: home for stem, home in homes.items() if _OF_WEEKLIES.get(stem) != home}
