"""The CPU time that `gateway report` takes for a day: `python -m loadtest.reports`."""

import argparse
import datetime as dt
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gateway.messages.clock import format_time, local_ms
from gateway.tools.local.brokers import local_broker
from loadtest.bench.workload import Size, Workload
from tests.support import release
from tests.support.kafka.venue import GATEWAY, Json, KafkaVenue

_DAY = dt.date(2017, 7, 28)
_MS_APART = 347


def inputs(workload: Workload, trades: int) -> Iterator[Json]:
    """Each at a time of its own, as on a real day."""
    start_ms = local_ms(_DAY, "08:00")
    for number, each in enumerate((*workload.setup(), *workload.lines(trades))):
        time = format_time(start_ms + number * _MS_APART)
        yield json.loads(each.value) | {"sender": each.sender, "time": time}


def measure(what: str, command: list[object], folder: Path) -> None:
    """User and system time of the whole process, with both formats written."""
    words = [*map(str, command), "--date", str(_DAY), "--output", str(folder / "out"), "--json"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    env = os.environ | {"XDG_DATA_HOME": str(folder / "records")}
    written = subprocess.check_output(words, env=env).splitlines()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(f"{what:44}{cpu_s:6.1f} CPU-s {json.loads(written[-1])['rows']:9,} rows", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest.reports", description=__doc__)
    parser.add_argument("--trades", type=int, default=20_000)
    parser.add_argument("--against", metavar="COMMIT", help="also measure this one")
    parser.add_argument("--broker", choices=("kafka", "embedded", "none"), default="kafka")
    args = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    programs = {"this tree": GATEWAY}
    if args.against:
        programs[args.against] = (str(release.python(args.against)), "-m", "gateway")
    workload = Workload(Size(products=20), _DAY)
    day = list(inputs(workload, args.trades))
    with tempfile.TemporaryDirectory(prefix="gateway-reports-") as name:
        folder = Path(name)
        (folder / "day.jsonl").write_text("".join(json.dumps(line) + "\n" for line in day))
        for who, program in programs.items():
            with (outputs := folder / "outputs.jsonl").open("w") as file:
                subprocess.run([*program, "replay", folder / "day.jsonl"], stdout=file, check=True)
            measure(f"{who}, from a file", [*program, "report", outputs], folder)
        if args.broker == "none":
            return 0
        with (
            local_broker(args.broker, folder / "broker") as broker,
            KafkaVenue(broker.bootstrap, folder) as venue,
        ):
            venue.init(*workload.firms, simulation=True)
            venue.send(day)
            venue.run()
            venue.catch_up(600)
            source = ["report", "--bootstrap", broker.bootstrap, "--prefix", venue.topics.prefix]
            measure("this tree, from Kafka", [*GATEWAY, *source], folder)
            measure("this tree, with its record up to date", [*GATEWAY, *source], folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
