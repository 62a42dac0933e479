"""After a loss of state, each firm stands as it did before."""

import datetime as dt
import json
from collections import defaultdict

from gateway.messages.codec import json_decoder
from gateway.messages.outputs import Decision
from gateway.service.recovery.handed import recall
from tests.margin.desk import DAX, Desk, line
from tests.support.kit import CLEARERS, MONDAY, OPERATOR, SEP, TODAY, restored

FIRMS = ("ABCFR", "DEFLO", "GHIPA")


def recovered(lost, new, day):
    by_trade = defaultdict(list)
    for each in lost.log:
        if each.home == "accepted" and each["date"] == day:
            by_trade[each["trade_ref"]].append(json_decoder(Decision).decode(json.dumps(each)))
    for trade_ref, decisions in by_trade.items():
        recall(new.engine, dt.date.fromisoformat(day), trade_ref, decisions)
    new.engine = restored(new.engine)
    # Twice, since nothing may count twice.
    for _ in range(2):
        new.set("participant", participant="GHIPA", clearing_member=CLEARERS["GHIPA"])
    return new


def standings(desk):
    found = map(desk.standing, FIRMS)
    return [[each.get(part) for part in ("usage", "positions", "margin")] for each in found]


def give_up(desk, trade_ref):
    desk.ask("ABCFR", "give_up", trade_ref=trade_ref, to="GHIPA")
    desk.ask("GHIPA", "take_up", trade_ref=trade_ref, trader="TRD001", account="A1")
    for clearer in ("CLRFR", "CLRPA"):
        desk.ask(clearer, "approve_give_up", trade_ref=trade_ref)
    assert desk.positions("GHIPA") == {("FDAX", SEP): 250}


def test_todays_trades_count_as_they_now_stand_with_their_result(desk):
    desk.buy(300)
    desk.sell(300, price=12190)
    desk.buy(2000, "FGBL")
    give_up(desk, desk.buy(250)["trade_ref"])
    desk.ask(OPERATOR, "bust", trade_ref=desk.buy(400)["trade_ref"], reason="wrong", by="OPS01")
    new = recovered(desk, Desk(), TODAY)
    assert new.positions() == {("FGBL", SEP): 2000}
    assert new.figures()[1] == 300 * 10 * 25
    assert standings(new) == standings(desk)


def test_an_earlier_days_side_that_was_given_up_leaves_the_stated_book(desk):
    trade_ref = desk.buy(250)["trade_ref"]
    desk.next_day()
    give_up(desk, trade_ref)
    (new := Desk()).next_day()
    recovered(desk, new, MONDAY).state(line(250), as_of=TODAY)
    assert (new.positions(), new.figures(firm="GHIPA")[0]) == ({}, 250 * DAX)
    assert standings(new)[2] == standings(desk)[2]
