import pytest

from tests.support import kit
from tests.support.kafka.venue import KafkaVenue, until

OPENING = "2017-07-28T08:00:00Z"


def open_day(venue, *, shards=None):
    """The standard venue of tests/kit.py as a simulation, its service not yet started."""
    venue.init(*kit.CLEARERS, shards=shards, simulation=True)
    venue.send(line | {"time": OPENING} for line in [*kit.REFERENCE_DATA, *kit.market_data()])


def _with_interval(venue):
    return {update["product"] for update in venue.read("intervals") if "interval" in update}


@pytest.fixture(scope="module")
def day(broker, tmp_path_factory):
    """A running simulation at 10:00 in Frankfurt. Its tests must not move the clock far."""
    with KafkaVenue(broker.bootstrap, tmp_path_factory.mktemp("day")) as venue:
        open_day(venue, shards=2)
        venue.run()
        until(lambda: {"FDAX", "FGBL"} <= _with_interval(venue), "the first intervals")
        yield venue


@pytest.fixture(scope="module")
def live(broker, tmp_path_factory):
    """On the broker's clock, so no trade may be expected to pass."""
    with KafkaVenue(broker.bootstrap, tmp_path_factory.mktemp("live")) as venue:
        venue.init(*kit.CLEARERS)
        venue.send(kit.REFERENCE_DATA)
        venue.run()
        yield venue
