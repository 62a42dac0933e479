import datetime as dt
import json

import pytest

from gateway.errors import GatewayError, StateError
from tests.service.day import (
    DAY,
    MORNING,
    at,
    decide_again,
    delete_records,
    run_to_end,
    scripted_day,
    simulated,
)
from tests.support.script import FIRMS, reference_data, trade

MONDAY = dt.date(2017, 7, 31)


async def test_each_day_is_decided_again_from_its_own_start(venue):
    friday = scripted_day(rounds=10, trades=50)
    friday += at("2017-07-28T12:00:00Z", trade("left", product="FESX", pending=True, quantity=1))
    monday = at("2017-07-31T08:00:00Z", *reference_data(MONDAY, DAY), trade("M", quantity=1))
    venue.init(*FIRMS, shards=2, simulation=True)
    venue.send(friday + monday)
    run_to_end(venue)

    again, recorded = await decide_again(venue, DAY)
    assert again == recorded
    outputs = list(map(json.loads, recorded))
    assert {o["id"] for o in outputs if "id" in o} == {m["id"] for m in friday if "id" in m}
    assert [o["trade_ref"] for o in outputs if o.get("status") == "expired"] == [
        "20170728:FESX:ABCFR:left"
    ]

    again, recorded = await decide_again(venue, MONDAY)
    assert again == recorded and [json.loads(output)["id"] for output in again] == ["M"]
    with pytest.raises(GatewayError, match="no record of 2017-07-29"):
        await decide_again(venue, dt.date(2017, 7, 29))


@pytest.mark.apache
async def test_a_day_whose_input_is_gone_says_so(venue):
    simulated(venue)
    venue.send(at(MORNING, trade("T")))
    run_to_end(venue)
    delete_records(venue, "entries.ABCFR")
    with pytest.raises(StateError, match="ABCFR partition 0 no longer has offset 0"):
        await decide_again(venue, DAY)
