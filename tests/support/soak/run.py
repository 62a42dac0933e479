"""Strikes with faults while a script plays, and then checks every decision."""

import statistics
import time
from collections import Counter
from collections.abc import Callable, Iterable

from tests.support.kafka import noon
from tests.support.kafka.venue import KafkaVenue
from tests.support.script import FIRMS, SHARDS
from tests.support.soak.checker import check
from tests.support.soak.faults import Faults
from tests.support.soak.full_script import MARGIN_FIRMS, FullScript
from tests.support.soak.load import Load

# The promises that were broken, and what was done.
Outcome = tuple[list[str], dict[str, object]]

# Until it has been measured.
_SECONDS_PER_FAULT = 8


def soak(
    venue: KafkaVenue,
    faults: Callable[[], Faults],
    choose: Callable[[Faults], Iterable[Callable[[], None]]],
    *,
    rate: int,
    trades: int = 0,
    seed: int = 1,
) -> Outcome:
    """The load is `rate` trades a second, or as much more as spreads `trades` over the faults."""
    script, struck, firms = FullScript(noon.today(), seed), Counter[str](), (*FIRMS, *MARGIN_FIRMS)
    venue.init(*firms, shards=SHARDS)
    venue.widen(*FIRMS[::2])
    venue.send(script.reference_data())
    script.begin()
    # The brokers would otherwise keep 13 kB of each trade.
    for name in ("rejected", *(f"reports.{firm}" for firm in firms)):
        venue.configure(name, {"compression.type": "lz4", "min.insync.replicas": "2"})
    harness, load = faults(), Load(venue.connection, script, rate)
    chosen, begun_s = list(choose(harness)), time.monotonic()
    with load.playing(trades):
        for done, fault in enumerate(chosen):
            started_s = time.monotonic()
            each_s = (started_s - begun_s + 10 * _SECONDS_PER_FAULT) / (done + 10)
            load.rate = max(rate, int((trades - script.trades) / (len(chosen) - done) / each_s))
            harness.strike(fault)
            struck[fault.__name__] += 1
            took = f"{fault.__name__:44}{time.monotonic() - started_s:5.1f} s"
            print(f"{struck.total():4} {took} {script.trades:9} trades", flush=True)
        under_faults = script.trades
    venue.catch_up(timeout_s=600)
    harness.fleet.stop()
    figures: dict[str, object] = {
        "trades": script.trades,
        "trades_before_the_last_fault_ended": under_faults,
        "requests": len(script.expected),
        "minutes": round((time.monotonic() - begun_s) / 60, 1),
        "faults": dict(struck),
    }
    if times := harness.takeovers_s:
        spread = {"min": min(times), "median": statistics.median(times), "max": max(times)}
        figures["kill_to_next_decision_s"] = {name: round(s, 1) for name, s in spread.items()}
    print("Checking every decision.", flush=True)
    flooders = harness.firms.flooders
    return check(venue, (*firms, *flooders), script.expected, harness.firms.unreadable), figures
