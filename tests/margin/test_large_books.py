"""A large book is valued ahead of the record that needs it, which changes no answer."""

import json
from unittest.mock import patch

import pytest

from gateway.margin.risks import Risks
from gateway.messages.records import Record
from tests.margin.desk import Desk, line
from tests.support.kit import BLOCK, SEP, YESTERDAY, message, side

LINES = [line(-1, "ODAX", strike=11000 + 2 * n, put_call="call") for n in range(600)]
ABOUT = {"id": "R", "participant": "ABCFR"}
REQUESTS = {
    "query": ("CLRFR", "control", message("query", **ABOUT)),
    "shock": ("ABCFR", "entries", message("query", **ABOUT, shock="-6")),
    "trade": ("ABCFR", "entries", message("trade", id="R", **BLOCK | {"seller": side("DEFLO")})),
    "statement": (
        "CLRFR",
        "control",
        message(
            "positions",
            **ABOUT,
            as_of=YESTERDAY,
            positions=[e | {"put_call": "put"} for e in LINES],
        ),
    ),
}


def after_a_move():
    desk = Desk()
    desk.set("volatility", product="ODAX", expiry=SEP, value="0.2")
    assert desk.limit("9" * 10).status == "applied"
    assert desk.state(*LINES).status == "applied"
    desk.set("margin_parameter", product="FDAX", value=9, unit="percent")
    return desk


@pytest.mark.parametrize("kind", REQUESTS)
def test_it_leaves_the_record_next_to_nothing_to_value(kind):
    sender, channel, request = REQUESTS[kind]
    answers, valued = [], []
    for prepares in (False, True):
        desk = after_a_move()
        # As after a restore, where nothing has been valued.
        desk.engine.change_rulebook("t7")
        record = Record(sender, desk.time_ms, json.dumps(request).encode(), channel)
        if prepares:
            assert desk.engine.may_need_preparing(record)
            list(desk.engine.preparing(record))
        with patch.object(
            Risks, "__missing__", autospec=True, side_effect=Risks.__missing__
        ) as spy:
            answers.append([output.body for output in desk.engine.process([record])])
        valued.append(spy.call_count)
    assert answers[0] == answers[1] and valued[0] >= 600 and valued[1] <= valued[0] - 600


def test_nothing_is_valued_for_a_firm_that_may_not_ask():
    desk = after_a_move()
    record = Record("DEFLO", desk.time_ms, json.dumps(REQUESTS["shock"][2]).encode(), "control")
    assert list(desk.engine.preparing(record)) == []
