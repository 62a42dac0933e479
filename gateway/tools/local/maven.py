"""Java libraries from Maven, which keeps the jars in its own repository."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from xml.sax.saxutils import escape

from gateway.errors import GatewayError

_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:build-classpath"
_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>local</groupId><artifactId>classpath</artifactId><version>1</version>
<dependencies>{}</dependencies></project>"""
_DEPENDENCY = (
    "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
)


def has_java_and_maven() -> bool:
    return bool(shutil.which("java") and shutil.which("mvn"))


def cache_dir() -> Path:
    path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pretrade-gateway"
    path.mkdir(parents=True, exist_ok=True)
    return path


def classpath(*coordinates: str) -> str:
    """Resolves `group:artifact:version` names and what they need. Only the first call is slow."""
    name = hashlib.sha256(" ".join(coordinates).encode()).hexdigest()[:16]
    cached = cache_dir() / f"{name}.classpath"
    if not _is_resolved(cached):
        # Two Mavens that fill one repository at once can corrupt it.
        with (cache_dir() / "maven.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not _is_resolved(cached):
                _resolve(coordinates, cached)
    return cached.read_text()


def _is_resolved(cached: Path) -> bool:
    return cached.exists() and all(map(os.path.exists, cached.read_text().split(os.pathsep)))


def _resolve(coordinates: tuple[str, ...], target: Path) -> None:
    if not has_java_and_maven():
        raise GatewayError(f"{coordinates[0]} needs Java 17 or later and Maven: install both")
    dependencies = "".join(_DEPENDENCY.format(*escape(name).split(":")) for name in coordinates)
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        Path(work, "pom.xml").write_text(_POM.format(dependencies))
        command = ["mvn", "--batch-mode", "--quiet", _GOAL, "-Dmdep.outputFile=classpath"]
        result = subprocess.run(command, cwd=work, capture_output=True, text=True)
        if result.returncode:
            cause = (result.stdout + result.stderr).strip().partition("\n")[0]
            raise GatewayError(f"Maven could not fetch {', '.join(coordinates)}: {cause}")
        Path(work, "classpath").replace(target)
