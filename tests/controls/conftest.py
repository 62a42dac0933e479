import pytest

from tests.support.kit import Venue


@pytest.fixture(params=[False, True], ids=["running", "restoring"])
def venue(request):
    venue = Venue()
    venue.restarting = request.param
    return venue
