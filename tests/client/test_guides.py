import re
import shutil
import subprocess
import sys
from importlib import import_module

import pytest

import gateway.client
from gateway.local.apache import kafka_classpath
from loadtest.venue import until
from tests.conftest import ROOT, require
from tests.guide import examples


def execute(command, env=None):
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_understood(venue, trade_id):
    """Whether it passes depends on the hour, but only a trade that was read is shown again."""
    reports = until(
        lambda: [each for each in venue.read("reports.ABCFR") if each.get("id") == trade_id],
        f"the decision on {trade_id}",
    )
    assert [(r["trade"]["price"], r["trade"]["quantity"]) for r in reports] == [("12200.5", 250)]


def test_the_python_producer(live):
    (source,) = examples("docs/firms.md", "python")
    execute([sys.executable, "-c", source], live.env)
    assert_understood(live, "PY1")


@pytest.mark.apache
def test_the_java_producer(live, tmp_path):
    (source,) = examples("docs/firms.md", "java")
    (tmp_path / "EnterTrade.java").write_text(source)
    execute(["java", "-cp", kafka_classpath(), tmp_path / "EnterTrade.java"], live.env)
    assert_understood(live, "JAVA1")


def test_kcat(live):
    require(shutil.which("kcat"), "kcat")
    (script,) = examples("docs/firms.md", "sh")
    execute(["sh", "-ec", script], live.env)
    assert_understood(live, "KCAT1")
    assert '"id":"KCAT1"' in execute(["sh", "-ec", script], live.env)


def test_the_python_examples(day):
    client, engine = examples("docs/python.md", "python")
    assert execute([sys.executable, "-c", client], day.env) == "pending 20170728:FDAX:ABCFR:T1\n"
    assert execute([sys.executable, "-c", engine]).startswith("applied {")


def test_the_public_surface_is_what_the_page_lists():
    page = (ROOT / "docs/python.md").read_text()
    listed = {
        module: re.findall(r"`(\w+)`", names)
        for module, names in re.findall(r"^\| `(gateway[\w.]+)` \| (.*)", page, re.MULTILINE)
    }
    assert sorted(listed["gateway.client"]) == sorted(gateway.client.__all__)
    assert all(hasattr(import_module(m), name) for m, names in listed.items() for name in names)
    methods = page.partition("| Method |")[2].partition("\n\n")[0]
    public = {name for name in vars(gateway.client.Client) if not name.startswith("_")}
    assert public == set(re.findall(r"`(\w+)\(", methods)) - {"clock"}
