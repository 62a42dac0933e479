"""Writes the dashboards: `python deploy/grafana/generate.py [DIRECTORY]`."""

import re
import sys
from pathlib import Path
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import bargauge, common, prometheus, stat, timeseries
from grafana_foundation_sdk.builders import dashboard as build
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

Panel = TypeVar("Panel", stat.Panel, timeseries.Panel, bargauge.Panel)
AnyPanel = stat.Panel | timeseries.Panel | bargauge.Panel

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${source}")
TAG = "pretrade-gateway"
BY_SHARD = "shard {{shard}}"


def operations() -> build.Dashboard:
    # A simulation has no append times, and then only the commit's share can be shown.
    def latency(quantile: float) -> str:
        spans = {"append to commit": "append_to_commit_seconds", "commit alone": "commit_seconds"}
        return " or ".join(
            f'label_replace({percentile(quantile, name)}, "span", "{span}", "", "")'
            for span, name in spans.items()
        )

    unowned = (
        "max(gateway_shards) - (sum(max by (shard) (gateway_shard_active)) "
        "or max(0 * gateway_shards))"
    )
    failures = "sum by (shard) (increase(gateway_transaction_failures_total[$__rate_interval]))"
    return dashboard(
        "operations",
        "Gateway operations",
        figure("Shards without an owner", unowned, red=1),
        figure("Processes ready", "sum(gateway_ready)"),
        figure("Decisions", f"sum({rate('decisions_total')})", unit="ops"),
        figure("Lag", "max(gateway_lag_records)"),
        figure("Market data age", "min(gateway_market_data_age_seconds)", unit="s"),
        figure("Undelivered outputs", "sum(increase(gateway_undelivered_total[$__range]))", red=1),
        graph(
            "Decisions by status",
            {"{{status}}": f"sum by (status) ({rate('decisions_total')})"},
            "ops",
        ),
        graph("Latency", {"p50 {{span}}": latency(0.5), "p99 {{span}}": latency(0.99)}, "s"),
        graph("Lag, in offsets", {BY_SHARD: "max by (shard) (gateway_lag_records)"}),
        graph(
            "Records per transaction",
            {"p50": percentile(0.5, "batch_records"), "p99": percentile(0.99, "batch_records")},
        ),
        graph("Transaction failures", {BY_SHARD: failures}),
        graph("Market data age by shard", {BY_SHARD: "gateway_market_data_age_seconds"}, "s"),
        graph("Shard owners", {"shard {{shard}} on {{instance}}": "gateway_shard_active"}),
        graph("Last restore", {BY_SHARD: "max by (shard) (gateway_restore_seconds)"}, "s"),
        graph(
            "CPU, of one core",
            {"{{instance}}": "rate(process_cpu_seconds_total[$__rate_interval])"},
            "percentunit",
        ),
        graph("Memory", {"{{instance}}": "process_resident_memory_bytes"}, "bytes"),
    )


def risk_desk() -> build.Dashboard:
    def total(status: str) -> str:
        return f'round(sum(increase(gateway_decisions_total{{status="{status}"}}[$__range])))'

    def lacking(what: str) -> str:
        return f'sum(gateway_products_without_reference{{missing="{what}"}})'

    def band(name: str) -> str:
        return f'max by (bound) (gateway_{name}_price{{product="$product",expiry="$expiry"}})'

    def summed(name: str) -> str:
        return f"sum by (participant, currency) (gateway_participant_{name})"

    def fullest(title: str, limit: str) -> bargauge.Panel:
        ratios = f'max by (participant) (gateway_participant_usage_ratio{{figure="{limit}"}})'
        return (
            bars(title, "{{participant}}", f"sort_desc(topk(10, {ratios}))", "percentunit")
            .max(1)
            .thresholds(colours("green", red=0.9))
            .no_value(f"No {limit} is in use")
        )

    by_firm, loss = "{{participant}} in {{currency}}", f"clamp_min(-{summed('result')}, 0)"
    usage = "max by (clearing_member) (gateway_limit_usage_ratio)"
    reasons = "round(sum by (reason) (increase(gateway_rejections_total[$__range]))) > 0"
    accepted = 'rate(gateway_decisions_total{status="accepted",facility!="none"}[$__rate_interval])'
    bands = {"interval {{bound}}": band("interval"), "daily {{bound}}": band("daily_range")}
    board = dashboard(
        "risk",
        "Gateway risk desk",
        figure("Accepted", total("accepted")),
        figure("Rejected", total("rejected")),
        figure("Pending trades", "sum(gateway_pending_trades)"),
        figure("Stopped participants", "max(gateway_stopped_participants)", red=1),
        figure("Futures without an interval", lacking("interval"), red=1),
        figure("Futures without a settlement", lacking("settlement"), red=1),
        graph("Interval and daily range of $product $expiry", bands, "none", from_zero=False)
        .span(24)
        .line_interpolation(options.LineInterpolation.STEP_AFTER)
        .no_value("Run the gateway with --watch PRODUCT"),
        bars("Fullest limit by Clearing Member", "{{clearing_member}}", usage, "percentunit")
        .max(1)
        .thresholds(colours("green", red=0.9))
        .no_value("No cumulative limit is in use"),
        graph("Fullest limit over time", {"{{clearing_member}}": usage}, "percentunit"),
        bars("Rejections by reason", "{{reason}}", f"sort_desc({reasons})", "short")
        .thresholds(colours("orange"))
        .no_value("No rejections"),
        graph("Accepted by facility", {"{{facility}}": f"sum by (facility) ({accepted})"}, "ops"),
        graph("Pending trades over time", {"pending": "sum(gateway_pending_trades)"}),
        graph("Stops in force", {"stops of any kind": "max(gateway_stops)"}),
        graph("Held prices", {"held": "sum(gateway_held_prices)"}).span(24),
        fullest("Margin plus loss, of max_margin", "max_margin"),
        fullest("The day's loss, of max_loss", "max_loss"),
        graph("Margin by participant", {by_firm: f"topk(10, {summed('margin')})"}),
        graph("The day's loss by participant", {by_firm: f"topk(10, {loss})"}),
        graph(
            "Participants at a step, or lacking an input or a statement",
            {"{{state}}": "max by (state) (sum by (shard, state) (gateway_margin_participants))"},
        ),
        graph(
            "Margin by family",
            {"{{family}} in {{currency}}": "sum by (family, currency) (gateway_margin_amount)"},
        ),
    )
    board.with_variable(variable("product", "gateway_interval_price"))
    return board.with_variable(variable("expiry", 'gateway_interval_price{product="$product"}'))


def rate(name: str) -> str:
    return f"rate(gateway_{name}[$__rate_interval])"


def percentile(quantile: float, name: str) -> str:
    return f"histogram_quantile({quantile}, sum by (le) ({rate(f'{name}_bucket')}))"


def of_job(expression: str) -> str:
    """Narrows every metric in the expression to the chosen deployment."""

    def narrowed(match: re.Match[str]) -> str:
        return match[1] + "{" + ",".join(filter(None, ('job="$job"', match[2]))) + "}"

    return re.sub(r"\b((?:gateway|process)_\w+)(?:\{([^}]*)\})?", narrowed, expression)


def dashboard(name: str, title: str, *panels: AnyPanel) -> build.Dashboard:
    others = build.DashboardLink("Gateway").type(model.DashboardLinkType.DASHBOARDS)
    board = (
        build.Dashboard(title)
        .uid(f"gateway-{name}")
        .tags([TAG])
        .readonly()
        .timezone("Europe/Berlin")
        .time("now-1h", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.tags([TAG]).keep_time(True).include_vars(True))
        .with_variable(build.DatasourceVariable("source").label("Source").type("prometheus"))
        .with_variable(variable("job", "gateway_build_info"))
    )
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board


def variable(label: str, series: str) -> build.QueryVariable:
    return (
        build.QueryVariable(label)
        .label(label.title())
        .datasource(SOURCE)
        .query(f"label_values({series if label == 'job' else of_job(series)}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def figure(title: str, query: str, unit: str = "short", red: float | None = None) -> stat.Panel:
    return (
        filled(stat.Panel(), title, {title: query}, unit, instant=True)
        .span(4)
        .height(4)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(colours("text" if red is None else "green", red))
    )


def bars(title: str, legend: str, query: str, unit: str) -> bargauge.Panel:
    return (
        filled(bargauge.Panel(), title, {legend: query}, unit, instant=True)
        .min(0)
        # Without it, a single bar has no name.
        .display_name("${__field.labels." + legend.strip("{}") + "}")
        .orientation(options.VizOrientation.HORIZONTAL)
        .display_mode(options.BarGaugeDisplayMode.BASIC)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    )


def graph(
    title: str, queries: dict[str, str], unit: str = "short", *, from_zero: bool = True
) -> timeseries.Panel:
    panel = (
        filled(timeseries.Panel(), title, queries, unit, instant=False)
        .legend(common.VizLegendOptions().show_legend(True))
        .tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI))
    )
    return panel.min(0) if from_zero else panel


def filled(panel: Panel, title: str, queries: dict[str, str], unit: str, *, instant: bool) -> Panel:
    """`queries` maps a legend to its expression."""
    for name, (legend, expression) in zip(ascii_uppercase, queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(name).expr(of_job(expression)).legend_format(legend)
        panel.with_target(query.instant() if instant else query.range())
    return panel.title(title).datasource(SOURCE).unit(unit).span(12).height(8)


def colours(base: str, red: float | None = None) -> build.ThresholdsConfig:
    steps = [model.Threshold(color=base)]
    if red is not None:
        steps.append(model.Threshold(value=red, color="red"))
    return build.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def main(directory: Path) -> None:
    encoder = JSONEncoder(sort_keys=True, indent=2)
    for name, board in {"operations": operations(), "risk": risk_desk()}.items():
        (directory / f"{name}.json").write_text(encoder.encode(board.build()) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboards"))
