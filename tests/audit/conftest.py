import json

import pytest

from gateway.cli.main import main
from gateway.tools.local.script import FIRMS
from gateway.tools.local.simulated_day import simulated_day
from tests.cli.options import kafka
from tests.service.day import run_to_end
from tests.support.kafka.venue import KafkaVenue

MONDAY = "2017-07-31T08:00:00Z"
GIVEN_UP_LATER = "20170728:FDAX:ABCFR:T3"


def friday():
    """The demo's day, with the feed in bursts once there is a limit on margin.

    From then on the shards wait for each other in every second that has input.
    """
    lines, burst = simulated_day().lines, None
    first = next(n for n, line in enumerate(lines) if "max_margin" in line)
    for n, line in enumerate(lines[first:], first):
        if line["type"] not in ("market_trade", "underlying_price"):
            burst = None
            continue
        # In the same hour, and with no other line between.
        burst = burst if burst and burst[:13] == line["time"][:13] else line["time"]
        lines[n] = line | {"time": burst}
    return lines


def monday():
    """A give-up of Friday's first trade, a trade under Friday's limit, and a retry of Friday's."""
    side = {"trader": "TRD001", "account": "A1", "open_close": "open"}
    contract = {"product": "FDAX", "expiry": "2017-09", "price": "11800"}
    trade = {"type": "trade", "sender": "ABCFR", "facility": "block", **contract}
    trade |= {"buyer": {"participant": "ABCFR", **side}, "seller": {"participant": "GHIPA", **side}}
    follow_up = {"id": "M1", "trade_ref": GIVEN_UP_LATER}
    lines = [
        {"type": "settlement", "date": "2017-07-28", **contract},
        {"type": "give_up", "sender": "ABCFR", "to": "GHIPA", **follow_up},
        {"type": "take_up", "sender": "GHIPA", "trader": "T", "account": "A1", **follow_up},
        {"type": "approve_give_up", "sender": "CLRFR", **follow_up},
        {**trade, "id": "M2", "quantity": 1001},
        {**trade, "id": "M3", "quantity": "many"},
        {**trade, "id": "M4", "quantity": 300},
        {**trade, "id": "M4", "quantity": 300},
        next(line for line in friday() if line.get("id") == "T66")
        | {"business_date": "2017-07-28"},
    ]
    return [{**line, "time": MONDAY} for line in lines]


@pytest.fixture(scope="package")
def recorded(broker, tmp_path_factory):
    """The demo's Friday and a short Monday on three shards, restarted while a trade is pending."""
    lines = friday() + monday()
    cut = next(n for n, line in enumerate(lines) if line["time"] > "2017-07-28T09:10:00Z")
    with KafkaVenue(broker.bootstrap, tmp_path_factory.mktemp("recorded")) as venue:
        venue.init(*FIRMS, shards=3, simulation=True)
        for part in (lines[:cut], lines[cut:]):
            venue.send(part)
            run_to_end(venue)
        yield venue


@pytest.fixture
def ask(capfd):
    """Runs a command, and gives its exit code, its output (decoded with --json) and its errors."""

    def run(venue, *words):
        code = main([*map(str, words), *(kafka(venue) if venue else ())])
        out, err = capfd.readouterr()
        return code, list(map(json.loads, out.splitlines())) if "--json" in words else out, err

    return run
