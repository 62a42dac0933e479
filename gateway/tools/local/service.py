"""`gateway run` as a child process, with the live page."""

import json
import os
import sys
import time
from pathlib import Path

from gateway.errors import GatewayError
from gateway.kafka.connection import Connection
from gateway.tools.local.child import Child
from gateway.tools.local.prices import FUTURES

PATIENCE_S = 120
POLL_S = 0.02


class Service(Child):
    def __init__(self, connection: Connection, http: str, log: Path, *options: str) -> None:
        # The user's own settings may name a real cluster and its credentials.
        env = {name: value for name, value in os.environ.items() if not name.startswith("GATEWAY_")}
        command = [sys.executable, "-P", "-m", "gateway", "run", *options, f"--http={http}"]
        command += ["--bootstrap", connection.bootstrap, "--prefix", connection.topics.prefix]
        log.unlink(missing_ok=True)
        super().__init__([*command, "--live-page", "--watch", *FUTURES], log, env)

    def url(self) -> str:
        """Waits until it listens."""
        deadline_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline_s:
            self.require_running()
            for text in self.log.read_text(errors="replace").split("\n")[:-1]:
                if text.startswith("{") and (event := json.loads(text))["event"] == "listening":
                    host = f"[{event['host']}]" if ":" in event["host"] else event["host"]
                    return f"http://{host}:{event['port']}"
            time.sleep(POLL_S)
        raise GatewayError(f"the service did not start: {self.last_words()}")

    def require_running(self) -> None:
        if not self.alive:
            raise GatewayError(f"the service ended: {self.last_words()}")
