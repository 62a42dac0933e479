"""A rolling upgrade from a release under load, with every decision checked and audited."""

import argparse
from pathlib import Path

from loadtest.soak import report
from tests.support import release
from tests.support.kafka.proxy import cluster
from tests.support.kafka.venue import KafkaVenue
from tests.support.soak.run import Outcome
from tests.support.soak.upgrade import upgrade


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--from",
        dest="commit",
        choices=release.COMMITS.values(),
        default=release.LAST,
        help="a release's commit (default: %(default)s)",
    )
    parser.add_argument("--rate", type=int, default=2000, help="trades a second")
    parser.add_argument("--pause", type=float, default=5, help="seconds between the steps")
    parser.add_argument(
        "--crash", action="store_true", help="kill a new process, and try an old one"
    )
    args = parser.parse_args()

    def run(directory: Path) -> Outcome:
        with cluster(directory, 3) as (broker, _), KafkaVenue(broker.bootstrap, directory) as venue:
            return upgrade(venue, args.commit, rate=args.rate, pause_s=args.pause, crash=args.crash)

    return report(run)


if __name__ == "__main__":
    raise SystemExit(main())
