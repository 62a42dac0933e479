import pytest

from tests.support.release import COMMITS


@pytest.fixture(params=COMMITS)
def commit(request):
    """Each release in turn."""
    return COMMITS[request.param]
