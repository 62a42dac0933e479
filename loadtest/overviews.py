"""What queries cost a venue-sized engine, in CPU time: `python -m loadtest.overviews`."""

import argparse
import datetime as dt
import gc
import json
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from gateway.client.overview import USUAL_PARTS
from gateway.client.standing import NO_POSITIONS
from gateway.controls import capacity
from gateway.engine import Engine
from gateway.messages.clock import local_ms
from gateway.messages.records import Output, Record
from gateway.messages.scalars import OPERATOR
from gateway.reference.calendar import Calendar
from gateway.service.monitor.monitor import Monitor
from gateway.web.console.desk import OF_A_FIRM, PACES, UNREADY
from loadtest.bench.books import FarFromLimits
from loadtest.bench.lines import Line, line, operator
from loadtest.bench.workload import Size, Workload
from loadtest.listed import FIRST_DAY, imported, listing

_CLEARERS, _CONSOLES = 20, 40
_PENDING, _GIVE_UPS, _STOPS = 5000, 500, 600
_LINES_PER_PART = 500


class Market(FarFromLimits):
    """400 firms under 20 Clearing Members, with 200 series and a margin limit each."""

    def __init__(self) -> None:
        super().__init__(Size(firms=446, products=10), FIRST_DAY)
        self.clearers = self.clearers[:_CLEARERS]
        self.firms = [*self.clearers, *self.clearer_of]
        self.clearer_of = {f: self.clearers[n % _CLEARERS] for n, f in enumerate(self.clearer_of)}

    def trades(self, count: int) -> Iterator[Line]:
        for number in range(count):
            entry = self.trade(f"T{number}", pending=number >= count - _PENDING)
            yield entry
            if number < _GIVE_UPS:
                product = json.loads(entry.value)["product"]
                ref = f"{self.day:%Y%m%d}:{product}:{entry.sender}:{entry.id}"
                fields = {"id": f"G{number}", "trade_ref": ref, "to": self.idle}
                yield line(entry.sender, "entries", "give_up", **fields)
        for number in range(_STOPS):
            firm = self.active[number % len(self.active)]
            yield operator("stop", participant=firm, trader=f"GONE{number}")

    def _strike(self, settlement: int) -> tuple[int, float]:
        """So few are traded that a book stays near its 200 series."""
        return Workload._strike(self, settlement)[0], 20

    def statement(self, firm: str) -> Iterator[Line]:
        """As many lines as a firm may have."""
        held = [
            {"product": f"O{family}", "expiry": expiry, "strike": strike, "put_call": put_call}
            for family, settlement in self._settlements.items()
            for expiry in self._expiries
            for strike in range(settlement - 625, settlement + 625)
            for put_call in ("put", "call")
        ][: capacity.POSITIONS]
        parts = len(held) // _LINES_PER_PART
        about = {"participant": firm, "as_of": str(Calendar().previous(self.day)), "edition": "E"}
        for part in range(parts):
            lines = [each | {"quantity": 1} for each in held[part::parts]]
            yield operator("positions", **about, part=part + 1, parts=parts, positions=lines)

    def controls(self, firm: str) -> Iterator[Line]:
        """As many as the firm and its Clearing Member may set."""
        for sender in (firm, self.clearer_of[firm]):
            for number in range(capacity.LIMITS - 2):
                about = {"participant": firm, "trader": f"X{number}"}
                yield line(sender, "control", "limit", id=f"L{number}", **about, max_quantity=1)
                yield line(sender, "control", "stop", id=f"S{number}", **about)


@dataclass
class Cost:
    pages_ms: list[float] = field(default_factory=list)
    size: int = 0
    prepared_ms: float = 0

    def __str__(self) -> str:
        longest, pages, total = max(self.pages_ms), len(self.pages_ms), sum(self.pages_ms)
        total += self.prepared_ms
        return f"{longest:8.1f} {pages:6} {total:9.0f} {self.size / 1000:8.0f}"


class Shard:
    def __init__(self) -> None:
        self.engine, self.time_ms = Engine(), local_ms(FIRST_DAY, "09:00")

    def play(self, lines: Iterable[Line]) -> None:
        rest = iter(lines)
        while batch := list(islice(rest, 1000)):
            self.engine.process(Record(e.sender, self.time_ms, e.value, e.channel) for e in batch)
            self.engine.changes()

    def rest(self) -> None:
        """Until no step waits."""
        self.time_ms += 5000
        self.engine.advance(self.time_ms)

    def restore(self) -> None:
        pieces, self.engine, monitor = self.engine.snapshot(), Engine(), Monitor()
        for piece in pieces:
            self.engine.load(piece)
        monitor.shard_assigned(0)
        monitor.shard_restored(0, self.engine, 0)

    def timed(self, each: Line, cost: Cost) -> Output:
        record = Record(each.sender, self.time_ms, each.value, each.channel)
        # A collection is brought on by all records alike, whichever it then falls on.
        gc.disable()
        # As the service does, which lets a stop go between these steps.
        started_s = time.thread_time()
        for _ in self.engine.preparing(record) if self.engine.may_need_preparing(record) else ():
            pass
        cost.prepared_ms += (time.thread_time() - started_s) * 1000
        started_s = time.thread_time()
        outputs = self.engine.process([record])
        cost.pages_ms.append((time.thread_time() - started_s) * 1000)
        gc.enable()
        cost.size += sum(len(output.body) for output in outputs[:1])
        return outputs[0] if outputs else Output("events", "", b"{}", [])

    def overview(self, firm: str, parts: Iterable[str]) -> Cost:
        cost, after = Cost(), None
        while after or not cost.pages_ms:
            query = _query(firm, overview=list(parts), after=after)
            after = json.loads(self.timed(query, cost).body)["overview"].get("next")
        return cost

    def once(self, each: Line, cost: Cost | None = None) -> Cost:
        if self.timed(each, cost := cost or Cost()).status == "rejected":
            raise SystemExit(f"refused: {each.value[:200]!r}")
        return cost


def _query(firm: str, **fields: Any) -> Line:
    return line(firm, "control", "query", id="Q", participant=firm, **fields)


def _show(what: str, cost: Cost) -> None:
    print(f"{what:52}{cost}", flush=True)


def _roles(shard: Shard, market: Market, when: str) -> None:
    """Each about other firms than the one before, so that none finds its work done."""
    _show(f"{when}: a firm", shard.overview(market.active[0], USUAL_PARTS))
    _show(f"{when}: a firm's plain query", shard.once(_query(market.active[1])))
    _show(f"{when}: a Clearing Member", shard.overview(market.clearers[5], USUAL_PARTS))
    _show(f"{when}: the operator", shard.overview(OPERATOR, USUAL_PARTS))
    _show(f"{when}: the operator's `unready`", shard.overview(OPERATOR, ["unready"]))


def _consoles(shard: Shard, market: Market) -> None:
    """While reports keep coming, so that each asks as often as it ever does."""
    firms = [OPERATOR, *market.clearers, *market.active][:_CONSOLES]
    costs = [
        (shard.overview(firm, parts), pace)
        for firm in firms
        for parts, (pace, _) in PACES.items()
        if firm == OPERATOR or parts != UNREADY
    ]
    # Each also has one firm's details open.
    details = (_query(firm, detail=True, skip=NO_POSITIONS) for firm in market.active[:_CONSOLES])
    costs += [(shard.once(query), OF_A_FIRM) for query in details]
    share = sum(
        sum(cost.pages_ms) / 1000 / pace.pause_s(cost.size, len(cost.pages_ms))
        for cost, pace in costs
    )
    print(f"{_CONSOLES} open consoles take {share:.1%} of a core")


def _largest_firm(shard: Shard, market: Market) -> None:
    firm, cost = market.idle, Cost()
    shard.once(operator("limit", id="M", participant=firm, max_margin="9" * 12, currency="EUR"))
    for part in market.statement(firm):
        shard.once(part, cost)
    _show(f"a statement of {capacity.POSITIONS} lines", cost)
    _show("its firm's plain query, the first", shard.once(_query(firm)))
    _show("its firm's plain query, again", shard.once(_query(firm)))
    _show("its firm's plain query with `shock`", shard.once(_query(firm, shock="-5")))
    shard.play(market.prices(0.95))
    _show("its firm's plain query, after a move", shard.once(_query(firm)))
    _show("its firm's overview", shard.overview(firm, USUAL_PARTS))
    shard.play(market.controls(firm := market.active[2]))
    _show("the most limits and stops: plain query", shard.once(_query(firm)))
    _show("the most limits and stops: overview", shard.overview(firm, USUAL_PARTS))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.overviews", description=__doc__)
    parser.add_argument("--trades", type=int, default=100_000)
    options, market, shard = parser.parse_args(), Market(), Shard()
    shard.play(market.setup())
    with tempfile.TemporaryDirectory(prefix="overviews-") as scratch:
        shard.play(listing(imported(Path(scratch)), FIRST_DAY))
    shard.rest()
    shard.play(market.trades(options.trades))
    print(f"{'':52}{'longest':>8} {'pages':>6} {'total ms':>9} {'kB':>8}")
    _roles(shard, market, "after the trades")
    _roles(shard, market, "again")
    _show("a plain query with `shock`", shard.once(_query(market.active[1], shock="-5")))
    _consoles(shard, market)
    shard.play(market.prices(0.97))
    _roles(shard, market, "after a move")
    shard.rest()
    shard.restore()
    _roles(shard, market, "after a restore")
    _largest_firm(shard, market)
    shard.time_ms = local_ms(FIRST_DAY + dt.timedelta(1), "00:00")
    shard.engine.advance(shard.time_ms)
    shard.play([operator("positions", participant=market.idle, as_of=str(FIRST_DAY), positions=[])])
    _roles(shard, market, "after midnight")


if __name__ == "__main__":
    main()
