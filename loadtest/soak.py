"""`make soak`: faults under load on three Apache Kafka nodes, then a check of every decision."""

import argparse
import json
import logging
import shutil
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle, islice
from pathlib import Path

from gateway.tools.local.apache import ApacheKafka
from gateway.tools.local.child import LOOPBACK, free_ports
from tests.support.kafka import noon
from tests.support.kafka.proxy import Proxy
from tests.support.kafka.venue import Venue
from tests.support.script import FIRMS, SHARDS, Script, reference_data
from tests.support.soak.checker import check
from tests.support.soak.faults import Faults
from tests.support.soak.full_script import MARGIN_FIRMS, FullScript
from tests.support.soak.load import Load

# The promises that were broken, and what was done.
Outcome = tuple[list[str], dict[str, object]]

# Until it has been measured.
_SECONDS_PER_FAULT = 8


@contextmanager
def cluster(
    data: Path, nodes: int, settings: dict[str, str] | None = None
) -> Iterator[tuple[ApacheKafka, Proxy]]:
    """Brokers with a second listener, which they advertise at the proxy."""
    ports = free_ports(nodes)

    def properties(node: int) -> dict[str, str]:
        direct, proxied = (f"{LOOPBACK}:{on[node]}" for on in (broker.ports, ports))
        advertised = f"PLAINTEXT://{direct},PROXIED://{proxied}"
        # A broker that is back soon takes its partitions from leaders that are still running.
        lively = {
            "group.min.session.timeout.ms": "1000",
            "leader.imbalance.check.interval.seconds": "3",
            # A quota bites within a second or two.
            "quota.window.num": "2",
            # A broker that was killed reads every partition's last segment again.
            "log.segment.bytes": str(8 << 20),
        }
        return {"advertised.listeners": advertised, **lively, **(settings or {})}

    broker = ApacheKafka(
        data, nodes=nodes, listeners={"PROXIED": "PLAINTEXT"}, properties=properties
    )
    targets = [int(node.rpartition(":")[2]) for node in broker.address("PROXIED").split(",")]
    with Proxy(dict(zip(ports, targets, strict=True))) as proxy, broker:
        yield broker, proxy


def soak(
    venue: Venue,
    faults: Callable[[Script], Faults],
    choose: Callable[[Faults], Iterable[Callable[[], None]]],
    *,
    rate: int,
    trades: int = 0,
    seed: int = 1,
) -> Outcome:
    """The load is `rate` trades a second, or as much more as spreads `trades` over the faults."""
    script, struck, firms = FullScript(noon.today(), seed), Counter[str](), (*FIRMS, *MARGIN_FIRMS)
    venue.init(*firms, shards=SHARDS)
    venue.send(reference_data(noon.today()) + script.members())
    script.begin()
    # The brokers would otherwise keep 13 kB of each trade.
    for name in ("rejected", *(f"reports.{firm}" for firm in firms)):
        venue.configure(name, {"compression.type": "lz4", "min.insync.replicas": "2"})
    harness, load = faults(script), Load(venue.connection, script, rate)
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
    return check(venue, (*firms, *flooders), script.expected, harness.unreadable), figures


def on_three_brokers(run: Callable[[Venue, ApacheKafka, Proxy], Outcome]) -> int:
    """Prints the outcome, and returns the exit code."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    directory = Path(tempfile.mkdtemp(prefix="gateway-soak-"))
    print(f"Logs and data are in {directory}, and stay there if a check fails.", flush=True)
    with cluster(directory, 3) as (broker, proxy), Venue(broker.bootstrap, directory) as venue:
        broken, figures = run(venue, broker, proxy)
    print(json.dumps(figures, indent=2), *broken or ["Every promise held."], sep="\n")
    if not broken:
        shutil.rmtree(directory)
    return 1 if broken else 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--trades", type=int, default=5_000_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="FAULT", help="by the names that it prints")
    args = parser.parse_args()

    def choose(faults: Faults) -> Iterable[Callable[[], None]]:
        every = (*faults.all, *faults.quick)
        named = [each for each in every if each.__name__ in (args.only or [each.__name__])]
        if unknown := set(args.only or ()) - {each.__name__ for each in named}:
            parser.error(f"there is no fault {min(unknown)!r}")
        return islice(cycle(named), args.faults)

    def run(venue: Venue, broker: ApacheKafka, proxy: Proxy) -> Outcome:
        def faults(script: Script) -> Faults:
            return Faults(venue, script, broker, proxy, args.seed)

        return soak(venue, faults, choose, rate=400, trades=args.trades, seed=args.seed)

    return on_three_brokers(run)


if __name__ == "__main__":
    raise SystemExit(main())
