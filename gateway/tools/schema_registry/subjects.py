"""Which schemas a firm needs, under the subjects in which its serializers look for them."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from gateway.errors import GatewayError
from gateway.kafka.topics import Topics
from gateway.messages.codec import (
    FEED_TYPES,
    FIRM_CONTROL_TYPES,
    TRADING_TYPES,
    channel_of,
    type_of,
)
from gateway.messages.control import Query
from gateway.messages.scalars import OPERATOR
from gateway.messages.schema_ids import SchemaFormat
from gateway.messages.schemas import avro, model, proto

# The serializers' TopicRecordNameStrategy, RecordNameStrategy and TopicNameStrategy.
Strategy = Literal["topic-record", "record", "topic"]

_CONTROLS = FIRM_CONTROL_TYPES - {"schema"}


@dataclass(frozen=True)
class Entry:
    subject: str
    format: SchemaFormat
    text: str


def types_by_topic(topics: Topics, firm: str) -> dict[str, Collection[str]]:
    if firm == OPERATOR:
        controls = {name for name in model.INPUTS if channel_of(name) == "control"} - {"schema"}
        return {topics.control(firm): controls, topics.market: FEED_TYPES}
    return {topics.entries(firm): TRADING_TYPES | {type_of(Query)}, topics.control(firm): _CONTROLS}


def planned(
    by_topic: dict[str, Collection[str]],
    formats: Collection[SchemaFormat],
    types: Collection[str],
    strategy: Strategy,
) -> list[Entry]:
    """For the given types, or else for all that the topics carry."""
    carried = {name for names in by_topic.values() for name in names}
    if unknown := sorted(set(types) - carried):
        raise GatewayError(f"--type {unknown[0]} is not one of {', '.join(sorted(carried))}")
    entries: dict[str, Entry] = {}
    for topic, names in by_topic.items():
        chosen = [name for name in model.INPUTS if name in names and name in (types or carried)]
        for form, record, text in _schemas(formats, chosen):
            subject = {"record": record, "topic": f"{topic}-value"}.get(strategy)
            entry = Entry(subject or f"{topic}-{record}", form, text)
            if entries.setdefault(entry.subject, entry) != entry:
                raise GatewayError(
                    f"{entry.subject} can hold only one schema: with --subjects topic, "
                    "give --format protobuf, or --format avro and one --type for each topic"
                )
    return list(entries.values())


def _schemas(
    formats: Collection[SchemaFormat], types: list[str]
) -> Iterator[tuple[SchemaFormat, str, str]]:
    if "avro" in formats:
        for name in types:
            record = f"{avro.NAMESPACE}.{model.INPUTS[name].__name__}"
            yield "avro", record, avro.text(name).strip()
    if "protobuf" in formats and types:
        yield "protobuf", f"{proto.PACKAGE}.{model.REQUEST}", proto.text()


def own(subjects: Iterable[str], topics: Collection[str]) -> list[str]:
    """Those that name one of the topics, or one of the gateway's records."""
    found = []
    for subject in sorted(subjects):
        # A firm's ID can hold a dash, and a record's name cannot.
        topic, _, last = subject.rpartition("-")
        if (topic in topics and last != "key") or (
            not topic and last.startswith(f"{proto.PACKAGE}.")
        ):
            found.append(subject)
    return found
