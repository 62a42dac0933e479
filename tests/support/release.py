"""A release, installed from this repository's history, as an oracle and a contender.

    subprocess.run([release.python(release.LAST), "-m", "gateway", "--version"])

Its environment borrows this one's libraries, so that the two differ in the gateway alone.
"""

import fcntl
import hashlib
import io
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tomllib
import venv
from functools import cache
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

COMMITS = {"1.0.0": "84d9974", "1.1.0": "aa26467"}
FIRST, *_, LAST = COMMITS.values()
ROOT = Path(__file__).resolve().parents[2]

# The working directory and PYTHONPATH precede site-packages, and either may hold this tree.
_PIN = """\
import os, sys
from importlib.machinery import PathFinder

class Pin:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name == "gateway":
            return PathFinder.find_spec(name, [os.path.dirname(__file__)])

    # Or the journal would name this tree's version as the release that decided.
    @staticmethod
    def find_distributions(context=None):
        from importlib.metadata import DistributionFinder, MetadataPathFinder

        name, here = context and context.name, os.path.dirname(__file__)
        own = DistributionFinder.Context(name=name, path=[here])
        return MetadataPathFinder.find_distributions(own)

sys.meta_path.insert(0, Pin)
"""


def cache_folder(commit: str) -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = home / "pretrade-gateway" / f"release-{commit}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@cache
def python(commit: str) -> Path:
    """An interpreter whose `gateway` is that commit's, whatever its path or working directory."""
    inputs = f"{sys.prefix} {sys.version} {Path(__file__).read_text()}"
    recipe = hashlib.sha256(inputs.encode()).hexdigest()
    home = cache_folder(commit) / f"env-{recipe[:12]}"
    with open(f"{home}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (home / "complete").exists():
            shutil.rmtree(home, ignore_errors=True)
            _install(home, commit)
            (home / "complete").touch()
    _check(home)
    return home / "bin" / "python"


def _install(home: Path, commit: str) -> None:
    venv.create(home, symlinks=True)
    interpreter = home / "bin" / "python"
    site = Path(sysconfig.get_path("purelib", "venv", {"base": str(home)}))
    # The package is plain Python and data files, so unpacking it is all that a wheel would do.
    with tarfile.open(fileobj=io.BytesIO(git("archive", commit, "gateway"))) as archive:
        # Python before 3.11.4 has no filters.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(site)
    project = tomllib.loads(git("show", f"{commit}:pyproject.toml").decode())["project"]
    info = site / f"pretrade_gateway-{project['version']}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n"
    )
    if lacking := [each for each in project["dependencies"] if not _is_installed(each)]:
        pip = [sys.executable, "-m", "pip", "--python", str(interpreter)]
        subprocess.run([*pip, "install", "--quiet", *lacking], check=True)
    (site / "_release_pin.py").write_text(_PIN)
    borrowed = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    (site / "release.pth").write_text("\n".join([*borrowed, "import _release_pin\n"]))
    subprocess.run([interpreter, "-m", "compileall", "-q", site / "gateway"], check=True)


def _is_installed(text: str) -> bool:
    requirement = Requirement(text)
    try:
        return metadata.version(requirement.name) in requirement.specifier
    except metadata.PackageNotFoundError:
        return False


def git(*arguments: str) -> bytes:
    done = subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True)
    if done.returncode:
        raise RuntimeError(
            f"git {arguments[0]} failed, and needs the full history: {done.stderr.decode().strip()}"
        )
    return done.stdout


def _check(home: Path) -> None:
    found = subprocess.check_output(
        [home / "bin" / "python", "-c", "import gateway; print(gateway.__file__)"],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        text=True,
    ).strip()
    if not Path(found).resolve().is_relative_to(home.resolve()):
        raise RuntimeError(f"the release's environment imports {found}; delete {home}")
