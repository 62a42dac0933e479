"""Runs every measure in turn, round after round, and prints the table."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import uvloop

from gateway.local.apache import ApacheKafka
from loadtest.bench import measures, report
from loadtest.bench.measures import Figures
from loadtest.bench.rig import Rig, WrongOutput
from loadtest.bench.workload import Size

_FUTURES = Size(options=False)
_TENFOLD = Size(firms=500, products=2000)


class Run(NamedTuple):
    contender: str
    measure: Callable[[Rig], Awaitable[Figures]]
    size: Size = Size()
    warm_up: int = 5000


def runs(trades: int, seconds: float) -> dict[str, Run]:
    usual = partial(measures.throughput, trades=trades)
    return {
        "gateway": Run("gateway", usual),
        "quix": Run("quix", usual),
        "bare": Run("bare", usual),
        "gateway futures": Run("gateway", usual, _FUTURES),
        "streams futures": Run("streams", usual, _FUTURES, 3 * trades),
        "gateway tenfold": Run(
            "gateway", partial(measures.day_and_restore, trades=10 * trades), _TENFOLD
        ),
        "gateway stop": Run("gateway", partial(measures.stop_behind_backlog, backlog=5 * trades)),
        **{
            f"{contender} at {per_s}": Run(
                contender, partial(measures.latency, per_s=per_s, seconds=seconds)
            )
            for per_s in report.RATES
            for contender in ("gateway", "bare")
        },
    }


async def on_kafka(bootstrap: str, scratch: Path, run: Run) -> Figures:
    async with Rig.open(bootstrap, scratch, run.contender, run.size, run.warm_up) as rig:
        return await run.measure(rig)


def alone(contender: str, trades: int) -> Figures:
    command = [sys.executable, "-m", "loadtest.bench.alone", contender, str(trades)]
    figures: Figures = json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.bench", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--trades", type=int, default=100_000, help="at the usual size")
    parser.add_argument("--seconds", type=float, default=5, help="of each latency run")
    parser.add_argument(
        "--only", nargs="+", default=[], metavar="RUN", help="such as gateway or 'bare at 100'"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("build/bench"), help="for the figures and the plot"
    )
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    results: report.Results = {}
    # Deleted topics are gigabytes, and must not pile up between runs.
    properties = {"log.segment.delete.delay.ms": "0"}
    with (
        tempfile.TemporaryDirectory(prefix="gateway-bench-") as scratch,
        ApacheKafka(
            Path(scratch), properties=properties, java_options=["-Xmx4g"], quick=False
        ) as kafka,
    ):
        plan: dict[str, Callable[[], Figures]] = {
            **{name: partial(alone, name, args.trades) for name in ("engine", "openpit")},
            **{
                name: lambda run=run: uvloop.run(on_kafka(kafka.bootstrap, Path(scratch), run))
                for name, run in runs(args.trades, args.seconds).items()
            },
        }
        if unknown := set(args.only) - plan.keys():
            parser.error(f"there is no run {min(unknown)!r}; there are {', '.join(plan)}")
        # The broker is Java too, and needs its own warm-up.
        for name in ("bare", "bare at 1000", "bare at 10000", "bare"):
            plan[name]()
        for number in range(1, args.rounds + 1):
            for name in args.only or plan:
                results.setdefault(name, []).append(figures := plan[name]())
                shown = ", ".join(f"{key} {value:,.1f}" for key, value in figures.items())
                print(f"round {number}, {name}: {shown}", file=sys.stderr, flush=True)
            (args.out / "figures.json").write_text(json.dumps(results, indent=1))
    print(report.table(results))
    report.plot(results, args.out / "latency.png")


if __name__ == "__main__":
    try:
        main()
    except WrongOutput as error:
        raise SystemExit(f"no result: {error}") from None
