"""The commands that start each contender."""

import sys
from pathlib import Path

from tests.support import release

# The contenders that are the gateway at another commit. "unguarded" has the fast path, but not the
# feed's guard, the probe counts, the bounds, the listing or margin.
COMMITS = {"release": release.FIRST, "unguarded": "ce5a00a", "1.1.0": release.COMMITS["1.1.0"]}

_PEERS = Path(__file__).parent / "peers"


def python(contender: str) -> str:
    return str(release.python(COMMITS[contender])) if contender in COMMITS else sys.executable


def _gateway(contender: str, command: str, bootstrap: str, prefix: str) -> list[str]:
    place = ["--bootstrap", bootstrap, "--prefix", prefix]
    return [python(contender), "-m", "gateway", command, *place]


def init(contender: str, bootstrap: str, prefix: str, firms: list[str], shards: int) -> list[str]:
    """Another commit makes its own topics, and this tree those of the peers."""
    options = ["--shards", str(shards), "--firm", *firms]
    return [*_gateway(contender, "init", bootstrap, prefix), *options]


def run(contender: str, bootstrap: str, prefix: str, scratch: Path) -> list[str]:
    if contender in ("gateway", *COMMITS):
        return [*_gateway(contender, "run", bootstrap, prefix), "--http", "127.0.0.1:0"]
    place = [bootstrap, prefix, str(scratch)]
    if contender == "streams":
        # Other commits' interpreters import this module too, and lack these.
        from gateway.tools.local.apache import KAFKA_VERSION, classpath

        jars = classpath(f"org.apache.kafka:kafka-streams:{KAFKA_VERSION}")
        options = ["-Xms2g", "-Xmx2g", "-XX:+UseParallelGC", "-cp", jars]
        return ["java", *options, str(_PEERS / "StreamsPeer.java"), *place]
    return [sys.executable, "-m", f"loadtest.bench.peers.{contender}", *place]
