"""The rounds' figures as a Markdown table and a plot."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

RATES = (100, 1000, 10_000)

# Run, then round, then figure.
Results = dict[str, list[dict[str, float]]]
# A run and one of its figures.
Source = tuple[str, str]


class Row(NamedTuple):
    measure: str
    ours: Source
    beside: str = ""
    theirs: Source | None = None
    at_least: float | None = None
    at_most: float | None = None


def _rows() -> Iterator[Row]:
    peers = [
        ("gateway", "quix", "Quix Streams", 3),
        ("gateway", "bare", "bare aiokafka loop", 0.5),
        ("gateway futures", "streams futures", "Kafka Streams, futures only", 1),
    ]
    for ours, theirs, name, target in peers:
        yield Row("Trades per CPU-second", (ours, "per_cpu_s"), name, (theirs, "per_cpu_s"), target)
        yield Row("Trades per second", (ours, "per_s"), name, (theirs, "per_s"))
    yield Row(
        "Engine alone, trades per CPU-second",
        ("engine", "per_cpu_s"),
        "OpenPit",
        ("openpit", "per_cpu_s"),
        2,
    )
    for rate in RATES:
        for p in ("p50", "p99", "p99.9"):
            ours_ms, theirs_ms = (f"gateway at {rate}", f"{p}_ms"), (f"bare at {rate}", f"{p}_ms")
            target_p99 = 1.5 if p == "p99" else None
            yield Row(
                f"{p} at {rate:,}/s, ms",
                ours_ms,
                "bare aiokafka loop",
                theirs_ms,
                at_most=target_p99,
            )
    yield Row(
        "Stop behind a backlog, ms",
        ("gateway stop", "busy_ms"),
        "idle",
        ("gateway stop", "idle_ms"),
        at_most=5,
    )
    big = "gateway tenfold"
    yield Row(
        "CPU per trade at ten times the size, µs",
        (big, "cpu_us"),
        "usual size",
        ("gateway", "cpu_us"),
        at_most=1.25,
    )
    yield Row("Memory per trade at that size, bytes", (big, "bytes_per_trade"), at_most=600)
    yield Row(
        "Restore of that day, s", (big, "restore_s"), "deciding it", (big, "decide_s"), at_most=0.2
    )


def table(results: Results) -> str:
    """Each cell is the median of the rounds, with the lowest and the highest."""
    lines = ["| Measure | Gateway | Beside | | Ratio | Target | |", "|---|---|---|---|---|---|---|"]
    for row in _rows():
        ours, theirs = _values(results, row.ours), _values(results, row.theirs)
        if not ours or (row.theirs and not theirs):
            continue
        # Rounds are paired, so that a slow minute of the machine weighs on both.
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)] if theirs else []
        judged, target, verdict = statistics.median(ratios or ours), "", ""
        if row.at_least:
            target, verdict = f"≥ {row.at_least}", "met" if judged >= row.at_least else "**missed**"
        if row.at_most:
            target, verdict = f"≤ {row.at_most}", "met" if judged <= row.at_most else "**missed**"
        cells = (
            row.measure,
            _spread(ours),
            row.beside,
            _spread(theirs),
            _spread(ratios, 2),
            target,
            verdict,
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def plot(results: Results, path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for contender, colour in (("gateway", "#1f6feb"), ("bare", "#8b949e")):
        for p, style in (("p50", ":"), ("p99", "-"), ("p99.9", "--")):
            rounds = {
                rate: _values(results, (f"{contender} at {rate}", f"{p}_ms")) for rate in RATES
            }
            medians = {rate: statistics.median(values) for rate, values in rounds.items() if values}
            axes.plot(
                list(medians),
                list(medians.values()),
                style,
                marker="o",
                color=colour,
                label=f"{contender} {p}",
            )
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="trades per second",
        ylabel="send to committed decision, ms",
    )
    axes.set_xticks(RATES, [f"{rate:,}" for rate in RATES])
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.3)
    axes.legend(ncols=2)
    figure.savefig(path, dpi=110)


def _values(results: Results, source: Source | None) -> list[float]:
    return [figures[source[1]] for figures in results.get(source[0], [])] if source else []


def _spread(values: list[float], places: int | None = None) -> str:
    if not values:
        return ""
    median = statistics.median(values)
    places = int(median < 100) if places is None else places
    return f"{median:,.{places}f} ({min(values):,.{places}f}-{max(values):,.{places}f})"
