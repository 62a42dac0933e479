"""Grafana is not run. Its queries are, against a Prometheus that scrapes the demo."""

import json
import math
import re
import time
from string import Template

import pytest

from gateway.tools.local.child import LOOPBACK, Child, free_port
from tests.conftest import ROOT
from tests.deploy.prometheus import prometheus
from tests.support.kafka.venue import GATEWAY, until
from tests.web.rig import FIRMS

DASHBOARDS = {
    path.stem: json.loads(path.read_text())
    for path in sorted((ROOT / "deploy" / "grafana" / "dashboards").iterdir())
}


def variables(server, dashboard):
    """Each variable's first value, as Grafana would choose it."""
    values = {"__rate_interval": "1m", "__range": "1h"}
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            query = Template(variable["query"]).substitute(values)
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
            found = server.ask(f"label/{label}/values", **{"match[]": series})
            values[variable["name"]] = min(found, default="")
    return values


def series_with_data(server, target, values):
    query, now = Template(target["expr"]).substitute(values), time.time()
    # An instant query is asked at every second too, since Monday has no usage of daily limits.
    found = server.ask("query_range", query=query, start=now - 60, end=now, step=1)["result"]
    return [s["metric"] for s in found if any(math.isfinite(float(v)) for _, v in s["values"])]


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    directory, address = tmp_path_factory.mktemp("demo"), f"{LOOPBACK}:{free_port()}"
    with prometheus(directory, address) as server:
        command = [*GATEWAY, "demo", "--seconds", "8", "--hold", "--http", address]
        demo = Child(command, directory / "demo.log")
        try:
            until(lambda: "Still running" in demo.log.read_text() or not demo.alive, "the demo")
            assert demo.alive, demo.last_words()
            scraped = f"timestamp(gateway_ready) > {time.time()}"
            until(lambda: server.query(scraped), "a scrape of the whole day")
            yield server
        finally:
            demo.stop()


@pytest.mark.kafka
@pytest.mark.parametrize("name", ["operations", "risk"])
def test_every_query_returns_data(after_the_demo, name):
    dashboard = DASHBOARDS[name]
    values = variables(after_the_demo, dashboard)
    for panel in dashboard["panels"]:
        assert panel["targets"]
        for target in panel["targets"]:
            series = series_with_data(after_the_demo, target, values)
            assert series, f"{panel['title']}: {target['expr']}"
            in_legend = set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"]))
            assert all(in_legend <= labels.keys() for labels in series), panel["title"]


@pytest.mark.kafka
def test_the_demo_is_counted_and_ends_lacking_only_mondays_statement(after_the_demo):
    def raised():
        found = (each["metric"] for each in after_the_demo.query("ALERTS"))
        return [(each["alertname"], each.get("clearing_member")) for each in found]

    assert after_the_demo.query('sum(gateway_decisions_total{status="accepted"}) > 10')
    until(lambda: raised() == [("StatementMissing", "CLRLO")], "the earlier alerts to end", 20)


def test_outside_a_simulation_the_latency_is_from_the_append(venue, tmp_path):
    (panel,) = [each for each in DASHBOARDS["operations"]["panels"] if each["title"] == "Latency"]
    venue.init()
    service = venue.run()
    with prometheus(tmp_path, service.url.removeprefix("http://")) as server:
        until(lambda: server.query("gateway_append_to_commit_seconds_count == 0"), "a scrape")
        venue.send(FIRMS)
        until(lambda: server.query("gateway_append_to_commit_seconds_count == 3"), "the records")
        assert server.query("gateway_append_to_commit_seconds_sum > 0 < 90")
        values = variables(server, DASHBOARDS["operations"])
        for target in panel["targets"]:
            spans = {labels["span"] for labels in series_with_data(server, target, values)}
            assert spans == {"append to commit", "commit alone"}
