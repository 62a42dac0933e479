"""The names of topics and groups. A firm's topic is its identity."""

import re
from dataclasses import dataclass

from gateway.errors import GatewayError
from gateway.messages.records import Channel, Home
from gateway.messages.scalars import OPERATOR

DEFAULT_PREFIX = "otc"
# Those that are published. What shards tell each other is an input.
HOMES: tuple[Home, ...] = ("accepted", "rejected", "events", "settlements", "days")

# A header of eight bytes, big-endian. In a simulation it orders records that share a timestamp.
SEQUENCE_HEADER = "gateway-sequence"

FIRM = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,31}")
_PREFIX = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")


@dataclass(frozen=True)
class Topics:
    prefix: str = DEFAULT_PREFIX

    def __post_init__(self) -> None:
        if not _PREFIX.fullmatch(self.prefix):
            raise GatewayError(f"the prefix {self.prefix!r} must be 1 to 100 of A-Z a-z 0-9 . _ -")

    def entries(self, firm: str) -> str:
        return f"{self.prefix}.entries.{firm}"

    def control(self, firm: str) -> str:
        return f"{self.prefix}.control.{firm}"

    def reports(self, firm: str) -> str:
        return f"{self.prefix}.reports.{firm}"

    def acks(self, firm: str) -> str:
        return f"{self.prefix}.acks.{firm}"

    def home(self, home: str) -> str:
        """`accepted`, `rejected`, `events`, `settlements` or `days`."""
        return f"{self.prefix}.{home}"

    @property
    def market(self) -> str:
        return f"{self.prefix}.market"

    @property
    def intervals(self) -> str:
        return f"{self.prefix}.intervals"

    @property
    def undelivered(self) -> str:
        """Outputs whose topic is missing, or will not take them."""
        return f"{self.prefix}.undelivered"

    @property
    def setup(self) -> str:
        """The shard count and mode. Its partitions are what the group shares out as shards."""
        return f"{self.prefix}.setup"

    @property
    def shards(self) -> str:
        """What shards tell each other, each in a partition of its own."""
        return f"{self.prefix}.shards"

    @property
    def state(self) -> str:
        return f"{self.prefix}.state"

    @property
    def journal(self) -> str:
        return f"{self.prefix}.journal"

    @property
    def group(self) -> str:
        return f"{self.prefix}.gateway"

    def shard_id(self, shard: int) -> str:
        """A shard's transactional id, and the group under which lag tools see its offsets."""
        return f"{self.group}.{shard}"

    def origin(self, topic: str) -> tuple[Channel, str] | None:
        """An input topic's channel and sender; None for any other topic."""
        if topic == self.market:
            return "market", OPERATOR
        if topic == self.shards:
            return "shards", OPERATOR
        firm = topic.rpartition(".")[2]
        if not FIRM.fullmatch(firm):
            return None
        if topic == self.control(firm):
            return "control", firm
        return ("entries", firm) if topic == self.entries(firm) else None

    def shared(self, *, notices: bool = False) -> list[str]:
        """The topics that exist whatever the firms. Only several shards need the `notices`."""
        private = [self.setup, self.state, self.journal, self.undelivered]
        private += [self.shards] if notices else []
        operator = [self.control(OPERATOR), self.reports(OPERATOR)]
        return [self.market, *operator, *map(self.home, HOMES), self.intervals, *private]

    def of_firm(self, firm: str) -> list[str]:
        return [self.control(firm), self.reports(firm), self.acks(firm), self.entries(firm)]
