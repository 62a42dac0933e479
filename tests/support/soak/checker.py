"""Compares what is on the input topics with what a `read_committed` reader finds on the outputs."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import chain
from multiprocessing import get_context
from typing import Any, TypeVar

import msgspec

from gateway.kafka.connection import Connection
from gateway.messages.scalars import OPERATOR
from tests.support.kafka.venue import KafkaVenue, committed
from tests.support.script import CLEARER, Expected

T = TypeVar("T")

_SHOWN = 5
_READERS = 2
_READ_TIMEOUT_S = 1800


class _Reason(msgspec.Struct, gc=False):
    code: str


class _Message(msgspec.Struct, gc=False):
    status: str = ""
    id: str | None = None
    sender: str | None = None
    trade_ref: str | None = None
    reasons: list[_Reason] = []
    location: msgspec.Raw = msgspec.Raw(b"null")


# The id, or else the location; the status; the trade_ref; the reason codes.
_Answer = tuple[str, str, str | None, frozenset[str]]

_decode = msgspec.json.Decoder(_Message).decode
_codes = cache(frozenset[str])


def check(
    venue: KafkaVenue,
    firms: Sequence[str],
    expected: Mapping[str, Expected],
    unreadable: Iterable[dict[str, Any]] = (),
) -> list[str]:
    """The promises that are broken. `unreadable` has the location of each bad batch sent."""
    # The bad batches are among the Clearing Member's entries.
    inputs = [f"entries.{firm}" for firm in firms if firm != CLEARER]
    inputs += [f"control.{firm}" for firm in firms]
    with ProcessPoolExecutor(_READERS, get_context("spawn")) as pool:

        def read(name: str, pick: Callable[[_Message], T | None]) -> Callable[[], list[T]]:
            return pool.submit(_read, venue.connection, name, pick).result

        answer = partial(_answer, frozenset((*firms, OPERATOR)))
        homes = [read(home, answer) for home in ("accepted", "rejected", "events")]
        requests = [read(name, _id) for name in inputs]
        operators = [read(name, _id) for name in ("market", f"control.{OPERATOR}")]
        reports = [read(f"reports.{firm}", partial(_own_id, firm)) for firm in firms]
        clearers = read(f"reports.{CLEARER}", _accepted_ref)
        answers = [each for home in homes for each in home()]
        cleared = Counter(trade_ref for _, _, trade_ref, _ in homes[0]())
        asked = Counter(chain.from_iterable(each() for each in requests))
        unreported = _differing(asked, Counter(chain.from_iterable(each() for each in reports)))
        asked.update(chain.from_iterable(each() for each in operators))
        unsent = list(expected.keys() - asked.keys())
        asked.update(map(_place, unreadable))
        findings = {
            "requests not on their topic": unsent,
            "requests without exactly one decision": _differing(
                asked, Counter(each[0] for each in answers)
            ),
            "requests without exactly one report": unreported,
            "trades that went to clearing twice": [ref for ref, n in cleared.items() if n > 1],
            "trades without exactly one report to the Clearing Member": _differing(
                cleared, Counter(clearers())
            ),
            "decisions other than the order of sending gives": list(_wrong(answers, expected)),
        }
    return [f"{len(found)} {what}: {found[:_SHOWN]}" for what, found in findings.items() if found]


def _read(connection: Connection, name: str, pick: Callable[[_Message], T | None]) -> list[T]:
    """Keeps little of each record, since a soak's topics are larger than the machine's memory."""

    async def work() -> list[T]:
        picked: list[T] = []
        topic = f"{connection.topics.prefix}.{name}"
        async for records in committed(connection, topic, timeout_s=_READ_TIMEOUT_S):
            picked += filter(None, (pick(_decode(record.value)) for record in records))
        return picked

    return asyncio.run(work())


def _id(request: _Message) -> str | None:
    return request.id


def _own_id(firm: str, report: _Message) -> str | None:
    return report.id if report.sender == firm else None


def _accepted_ref(report: _Message) -> str | None:
    return report.trade_ref if report.status == "accepted" else None


def _answer(senders: frozenset[str], output: _Message) -> _Answer | None:
    if output.sender not in senders or not (output.id or output.status == "rejected"):
        return None
    name = output.id or _place(msgspec.json.decode(output.location))
    codes = _codes(tuple(reason.code for reason in output.reasons))
    return name, output.status, output.trade_ref, codes


def _place(location: dict[str, Any]) -> str:
    return "{topic}/{partition}@{offset}".format_map(location)


def _differing(wanted: Counter[Any], found: Counter[Any]) -> list[Any]:
    missing = [key for key, count in wanted.items() if found.get(key) != count]
    return missing + list(found.keys() - wanted.keys())


def _wrong(answers: list[_Answer], expected: Mapping[str, Expected]) -> Iterator[str]:
    caught = {trade_ref for _, _, trade_ref, codes in answers if "participant_stopped" in codes}
    for id_, status, trade_ref, codes in answers:
        if status == "duplicate" or not (wanted := expected.get(id_)):
            continue
        if status == wanted.status and codes == wanted.codes:
            continue
        # A stop catches the backlog, and then the confirmation finds no trade.
        outcomes = (wanted.codes | {"participant_stopped"}, {"unknown_trade"})
        if not (wanted.catchable and trade_ref in caught and codes in outcomes):
            yield f"{id_} is {status} {sorted(codes)}, not {wanted}"
