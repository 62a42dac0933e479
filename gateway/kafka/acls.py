"""The Kafka ACLs that each role needs. Read and Write imply Describe.

A prefix always ends in a dot and a firm's ID has none, so ABC's rights never reach ABCD.
"""

from dataclasses import dataclass
from typing import Literal

from gateway.errors import GatewayError
from gateway.kafka.topics import FIRM, HOMES, Topics
from gateway.messages.scalars import OPERATOR

Role = Literal["firm", "feed", "operator", "clearing", "gateway"]
Resource = Literal["topic", "group", "transactional-id"]


@dataclass(frozen=True)
class Grant:
    operations: tuple[str, ...]
    resource: Resource
    pattern: Literal["literal", "prefixed"]
    names: tuple[str, ...]


def grants(role: Role, topics: Topics, firm: str = "") -> list[Grant]:
    match role:
        case "firm":
            return _firm(topics, firm)
        case "feed":
            return [_literal("Write", topics.market)]
        case "operator":
            return _operator(topics)
        case "clearing":
            cleared = _literal("Read", *map(topics.home, ("accepted", "days", "settlements")))
            return [cleared, _prefixed("Read", f"{topics.prefix}.clearing.", of="group")]
        case "gateway":
            return _gateway(topics)


def _firm(topics: Topics, firm: str) -> list[Grant]:
    if firm == OPERATOR or not FIRM.fullmatch(firm):
        raise GatewayError(
            f"{firm!r} is not a firm's ID: 1 to 32 of A-Z 0-9 _ -, and not {OPERATOR}"
        )
    public = topics.intervals, topics.home("settlements")
    own = f"{topics.prefix}.firm.{firm}."
    return [
        _literal("Write", topics.entries(firm), topics.control(firm)),
        _literal("Read", topics.reports(firm), topics.acks(firm), *public),
        _prefixed("Read", own, of="group"),
        _prefixed("Write", own, of="transactional-id"),
    ]


def _operator(topics: Topics) -> list[Grant]:
    """It writes the market topic to import settlements, and reads everything to audit."""
    firms = topics.of_firm("")
    shared = [name for name in topics.shared(notices=True) if not name.startswith(tuple(firms))]
    return [
        _literal("Write", topics.control(OPERATOR), topics.market),
        _literal("Read", *shared),
        _prefixed("Read", *firms),
        _prefixed("Read", f"{topics.prefix}.operator.", of="group"),
    ]


def _gateway(topics: Topics) -> list[Grant]:
    """The only input that it writes is the shards' notices, so it cannot speak for a firm."""
    outputs = *map(topics.home, HOMES), topics.intervals, topics.undelivered
    shards = f"{topics.group}."
    return [
        _prefixed("Read DescribeConfigs", topics.entries(""), topics.control("")),
        _literal("Read DescribeConfigs", topics.market, topics.setup),
        _prefixed("Write DescribeConfigs", topics.reports(""), topics.acks("")),
        _literal("Write DescribeConfigs", *outputs),
        _literal("Read Write DescribeConfigs", topics.journal, topics.shards),
        # It deletes the records that a snapshot has replaced.
        _literal("Read Write DescribeConfigs Delete", topics.state),
        _literal("Read", topics.group, of="group"),
        _prefixed("Read", shards, of="group"),
        _prefixed("Write", shards, of="transactional-id"),
    ]


def _literal(operations: str, *names: str, of: Resource = "topic") -> Grant:
    return Grant(tuple(operations.split()), of, "literal", names)


def _prefixed(operations: str, *names: str, of: Resource = "topic") -> Grant:
    return Grant(tuple(operations.split()), of, "prefixed", names)
