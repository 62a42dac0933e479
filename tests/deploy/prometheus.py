"""A real Prometheus with the shipped rules, on loopback."""

import json
import shutil
import urllib.parse
import urllib.request
from contextlib import contextmanager, suppress

import yaml

from gateway.tools.local.child import LOOPBACK, Child, free_port
from tests.conftest import ROOT, require
from tests.support.kafka.venue import until

CONFIG = ROOT / "deploy" / "prometheus"


class Prometheus:
    def __init__(self, address):
        self._api = f"http://{address}/api/v1"

    def ask(self, path, **parameters):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = f"{self._api}/{path}?{urllib.parse.urlencode(parameters)}"
        with direct.open(url, timeout=30) as response:
            return json.load(response)["data"]

    def query(self, expression):
        return self.ask("query", query=expression)["result"]

    def is_up(self):
        with suppress(OSError):
            return bool(self.query("vector(1)"))
        return False


@contextmanager
def prometheus(directory, target):
    """The shipped configuration, with another target and a quicker pace."""
    require(shutil.which("prometheus"), "prometheus")
    config = yaml.safe_load((CONFIG / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(CONFIG / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"{LOOPBACK}:{free_port()}"
    options = [
        f"--config.file={directory / 'prometheus.yml'}",
        f"--storage.tsdb.path={directory / 'samples'}",
        f"--web.listen-address={address}",
    ]
    child, server = (
        Child(["prometheus", *options], directory / "prometheus.log"),
        Prometheus(address),
    )
    try:
        until(lambda: server.is_up() and server.query("up"), f"Prometheus (see {child.log})")
        yield server
    finally:
        child.kill()
