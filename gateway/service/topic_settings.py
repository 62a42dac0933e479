"""The settings that `gateway init` gives each topic, and those that would lose state."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gateway.errors import GatewayError
from gateway.kafka.topics import Topics

# Brokers before 3.6 do not know it, and take any time without it.
ANY_TIME = "message.timestamp.after.max.ms"

_DAY_MS = 86_400_000
_FOR_EVER = "-1"
_MIB = 1024 * 1024
_FIXED = ("cleanup.policy", "message.timestamp.type")
# A running service writes a snapshot every day, so older state is needed only after a standstill.
_LEAST_DAYS = {"state": 7, "journal": 1}


class TopicSetting(NamedTuple):
    # Such as `state` or `reports`; empty for every topic.
    kind: str
    name: str
    # Empty to leave it to the broker.
    value: str


def parse_setting(text: str) -> TopicSetting:
    """From `[KIND:]NAME=VALUE`."""
    target, equals, value = text.partition("=")
    kind, _, name = target.rpartition(":")
    topics = Topics()
    names = topics.shared(notices=True) + topics.of_firm("A")
    kinds = sorted({_kind(topics, topic) for topic in names})
    if not (equals and name):
        raise GatewayError(f"{text!r} is not [KIND:]NAME=VALUE, such as state:segment.bytes=1024")
    if kind and kind not in kinds:
        raise GatewayError(f"{kind!r} is not a kind of topic: {', '.join(kinds)}")
    if name in _FIXED:
        raise GatewayError(f"{name} cannot be changed, since the guarantees rest on it")
    return TopicSetting(kind, name, value)


def settings_for(
    topics: Topics,
    topic: str,
    overrides: Iterable[TopicSetting],
    *,
    simulation: bool,
    replicas: int,
    days: int | None,
) -> dict[str, str]:
    kind = _kind(topics, topic)
    # Retention goes by record time, which in a simulation can be years ago.
    lasting = days is None or simulation or kind in ("state", "setup", "days")
    settings = {
        "cleanup.policy": "compact" if kind == "intervals" else "delete",
        "retention.ms": _FOR_EVER if lasting else str((days or 0) * _DAY_MS),
        "retention.bytes": _FOR_EVER,
        "min.insync.replicas": str(max(replicas - 1, 1)),
        "unclean.leader.election.enable": "false",
        "message.timestamp.type": "LogAppendTime",
    }
    # The journal is stamped with the engine's time, so that a business day can be looked up.
    if kind == "journal" or (simulation and topics.origin(topic)):
        settings |= {"message.timestamp.type": "CreateTime", ANY_TIME: str(2**63 - 1)}
    # Only whole, closed segments are compacted or deleted. Hosted brokers want 50 MiB at least.
    if kind in ("intervals", "state"):
        settings["segment.bytes"] = str((64 if kind == "intervals" else 128) * _MIB)
    for override in sorted(overrides, key=lambda override: bool(override.kind)):
        # The setup records are never written again.
        spares_setup = kind == "setup" and override.name.startswith("retention.")
        if override.kind in ("", kind) and not spares_setup:
            settings[override.name] = override.value
    settings = {name: value for name, value in settings.items() if value}
    if danger := next(dangers(topics, {topic: settings}), None):
        raise GatewayError(danger)
    return settings


def dangers(topics: Topics, settings: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    """The ways in which the broker would delete what a restore or a recovery needs."""
    for topic, own in settings.items():
        if (days := _LEAST_DAYS.get(_kind(topics, topic))) is None:
            continue
        retention_ms = own.get("retention.ms") or _FOR_EVER
        if "compact" in (own.get("cleanup.policy") or ""):
            yield f"{topic} would lose records: set its cleanup.policy to delete"
        if (own.get("retention.bytes") or _FOR_EVER) != _FOR_EVER:
            yield f"{topic} would lose records: set its retention.bytes to -1"
        if retention_ms.isdecimal() and int(retention_ms) < days * _DAY_MS:
            least = days * _DAY_MS
            yield f"{topic} would lose records: set its retention.ms to -1, or {least} or more"


def _kind(topics: Topics, topic: str) -> str:
    return topic.removeprefix(f"{topics.prefix}.").partition(".")[0]
