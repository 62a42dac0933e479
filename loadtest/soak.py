"""`make soak`: faults under load on three Apache Kafka nodes, then a check of every decision."""

import argparse
import json
import logging
import shutil
import tempfile
from collections.abc import Callable, Iterable
from itertools import cycle, islice
from pathlib import Path

from gateway.tools.local.apache import ApacheKafka
from tests.support.kafka.proxy import Proxy, cluster
from tests.support.kafka.venue import KafkaVenue
from tests.support.soak.faults import Faults
from tests.support.soak.run import Outcome, soak


def on_three_brokers(run: Callable[[KafkaVenue, ApacheKafka, Proxy], Outcome]) -> int:
    """Prints the outcome, and returns the exit code."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    directory = Path(tempfile.mkdtemp(prefix="gateway-soak-"))
    print(f"Logs and data are in {directory}, and stay there if a check fails.", flush=True)
    with cluster(directory, 3) as (broker, proxy), KafkaVenue(broker.bootstrap, directory) as venue:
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

    def run(venue: KafkaVenue, broker: ApacheKafka, proxy: Proxy) -> Outcome:
        def faults() -> Faults:
            return Faults(venue, broker, proxy, args.seed)

        return soak(venue, faults, choose, rate=400, trades=args.trades, seed=args.seed)

    return on_three_brokers(run)


if __name__ == "__main__":
    raise SystemExit(main())
