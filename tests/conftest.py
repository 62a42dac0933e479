import os
from pathlib import Path

import pytest

pytest_plugins = ["tests.brokers", "tests.sandbox", "tests.workers"]

ROOT = Path(__file__).resolve().parent.parent


def require(available, what):
    """Skips a test that lacks something, except in CI, where nothing may be skipped."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session", autouse=True)
def own_data_folder(tmp_path_factory):
    """No test, and no command that one starts, keeps a record in the user's own folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        yield


@pytest.fixture(scope="session")
def data_dir():
    """Real Eurex files. Their licence keeps them out of the repository."""
    path = Path(os.environ.get("EUREX_DATA", ROOT.parent / "shared" / "data"))
    require(path.is_dir(), f"the Eurex data files in {path} (or set EUREX_DATA)")
    return path
