"""A request is carried out only on the day that it states."""

import datetime as dt

import pytest

from gateway.controls import capacity
from gateway.engine import Engine
from gateway.engine.reshard import redistribute
from gateway.trades import entry
from tests.support.kit import (
    BLOCK,
    MONDAY,
    OPERATOR,
    SEP,
    TODAY,
    YESTERDAY,
    Venue,
    message,
    ms,
    restored,
    side,
)

IN_HOUSE = {"id": "T1", "seller": side("ABCFR")}
FIRM = {"participant": "ABCFR"}


@pytest.fixture(params=[False, True], ids=["running", "restored"])
def venue(request):
    venue = Venue()
    venue.restarting = request.param
    return venue


def monday(venue):
    venue.wait("2017-07-29 10:00")
    venue.open_day(f"{MONDAY} 10:00", TODAY)
    return venue


def is_stopped(venue):
    return "participant_stopped" in venue.check().codes


def require_dates(venue, firm="ABCFR"):
    venue.set("participant", participant=firm, clearing_member="CLRFR", require_business_date=True)


@pytest.mark.parametrize("dates", [(TODAY, TODAY), (None, TODAY), (TODAY, None)])
def test_with_todays_date_and_without_it_is_one_request(venue, dates):
    first, again = (venue.enter(IN_HOUSE, business_date=date) for date in dates)
    assert (first.status, again.status, again.ref) == ("accepted", "duplicate", first.ref)
    assert "business_date" not in first["trade"]


@pytest.mark.parametrize("first_date", [TODAY, None])
def test_fridays_trade_is_a_duplicate_on_monday_and_leaves_its_id_free(venue, first_date):
    first = venue.enter(IN_HOUSE, business_date=first_date)
    again = monday(venue).enter(IN_HOUSE, business_date=TODAY)
    assert (again.status, again["outcome"], again.ref) == ("duplicate", "accepted", first.ref)
    assert venue.usage("ABCFR") == (0, 0)
    other = venue.enter(IN_HOUSE, business_date=TODAY, quantity=251)
    assert (other.codes, f"on {TODAY}" in other.text) == (["duplicate_id"], True)
    assert venue.enter(IN_HOUSE, business_date=MONDAY).ref == "20170731:FDAX:ABCFR:T1"
    assert venue.usage("ABCFR") == (250, 250)


def test_ids_last_for_two_more_exchange_days_and_then_nothing_is_claimed(venue):
    for holiday in (MONDAY, "2017-08-01"):
        venue.set("holiday", date=holiday)
    venue.enter(IN_HOUSE)
    venue.control("CLRFR", "limit", id="L1", max_quantity=900, **FIRM)

    def answers():
        trades = [venue.enter(IN_HOUSE, id=name, business_date=TODAY) for name in ("T1", "T2")]
        limit = venue.ask("CLRFR", "limit", id="L1", max_quantity=900, business_date=TODAY, **FIRM)
        return [each.codes or each.status for each in (*trades, limit)]

    venue.at("2017-08-03 23:59:59.999")
    assert answers() == ["duplicate", ["wrong_date"], "duplicate"]
    venue.at("2017-08-04 00:00")
    assert answers() == [["day_forgotten"]] * 3
    # Another holiday moves the second exchange day back, but brings no id back.
    venue.set("holiday", date="2017-08-04")
    venue.set("holiday", date="2017-08-03")
    venue.at("2017-08-05 10:00")
    assert answers() == [["day_forgotten"]] * 3


def test_nothing_is_claimed_of_days_before_the_first_or_of_one_whose_state_was_lost():
    assert Venue().enter(business_date=YESTERDAY).codes == ["day_forgotten"]
    venue, venue.engine = Venue(), Engine()
    venue.engine.note_loss()
    venue.restart()
    assert venue.ask(OPERATOR, "holiday", date="2017-10-31", business_date=TODAY).codes == []
    assert venue.at("2017-07-30 10:00").enter(business_date=TODAY).codes == ["day_forgotten"]
    assert venue.enter(business_date="2017-07-29").codes == ["wrong_date"]


def test_what_is_stored_does_not_grow_with_the_days():
    venue, sizes = Venue(), []
    for days in range(1, 61):
        date = dt.date(2017, 7, 28) + dt.timedelta(days)
        venue.at(f"{date} 10:00").enter(business_date=str(date))
        for stated in (date, date - dt.timedelta(1), date + dt.timedelta(days), dt.date(1, 1, 1)):
            venue.ask("CLRFR", "stop", business_date=str(stated), **FIRM)
            venue.enter(business_date=str(stated))
        tables = venue.engine._store.tables
        sizes.append(len(tables) + sum(map(len, tables.values())))
    assert max(sizes[30:]) <= max(sizes[:30])


@pytest.mark.parametrize("date", ["2017-07-29", "9999-12-31"])
def test_a_later_day_is_refused_and_uses_up_no_id(venue, date):
    refused = venue.enter(IN_HOUSE, business_date=date)
    assert (refused.codes, date in refused.text, TODAY in refused.text) == (["wrong_date"], 1, 1)
    assert venue.enter(IN_HOUSE, business_date=TODAY).status == "accepted"


@pytest.mark.parametrize("date", ["28.07.2017", "2017-02-30", 20170728, f"{TODAY}T10:00:00Z", ""])
def test_what_is_no_date_is_malformed(date):
    answer = Venue().enter(business_date=date)
    assert (answer.codes, "business_date" in answer.text) == (["malformed"], True)


def test_a_record_in_another_spelling_keeps_its_date(venue):
    assert venue.enter(quantity="250", business_date=MONDAY).codes == ["wrong_date"]


def test_yesterdays_release_and_raise_lift_nothing(venue):
    friday = FIRM | {"business_date": TODAY}
    venue.control("CLRFR", "release", id="R1", **friday)
    monday(venue).control("CLRFR", "stop", **FIRM)
    venue.control("CLRFR", "limit", max_quantity=100, **FIRM)
    assert venue.ask("CLRFR", "release", id="R1", **friday).status == "duplicate"
    assert venue.ask("CLRFR", "release", id="R2", **friday).codes == ["wrong_date"]
    assert venue.ask("CLRFR", "limit", max_quantity=900, **friday).codes == ["wrong_date"]
    (refused,) = venue.send(OPERATOR, message("limit", max_quantity=1, **friday))
    assert refused.codes == ["wrong_date"]
    assert sorted(venue.check().codes) == ["limit_exceeded", "participant_stopped"]


def test_yesterdays_lower_limit_does_not_undo_todays_raise(venue):
    lower = FIRM | {"id": "L1", "max_quantity": 100, "business_date": TODAY}
    venue.control("CLRFR", "limit", **lower)
    monday(venue).control("CLRFR", "limit", max_quantity=900, **FIRM)
    assert venue.ask("CLRFR", "limit", **lower).status == "duplicate"
    assert venue.check().codes == []


@pytest.mark.parametrize("date", [TODAY, "2016-01-04", "2017-08-01"])
def test_a_stop_binds_whatever_its_date_also_under_an_id_of_today(venue, date):
    monday(venue).control("CLRFR", "limit", id="S1", max_quantity=900, **FIRM)
    venue.control("CLRFR", "stop", id="S1", business_date=date, **FIRM)
    assert is_stopped(venue)


@pytest.mark.parametrize("arrives_late", [False, True])
def test_an_earlier_days_stop_binds_once(venue, arrives_late):
    stop = FIRM | {"id": "S1", "business_date": TODAY}
    (monday(venue) if arrives_late else venue).control("CLRFR", "stop", **stop)
    again = venue.at(f"{MONDAY} 11:00").ask("CLRFR", "stop", **stop)
    assert (again.status, "note" in again) == ("duplicate", False)
    venue.control("CLRFR", "release", **FIRM)
    again = venue.ask("CLRFR", "stop", **stop)
    assert (again.status, "released since" in again["note"]) == ("duplicate", True)
    assert not is_stopped(venue)


def test_on_its_own_day_a_stop_is_put_back_as_without_a_date(venue):
    for _ in range(2):
        venue.control("CLRFR", "stop", id="S1", business_date=TODAY, **FIRM)
        assert is_stopped(venue)
        venue.control("CLRFR", "release", **FIRM)


def test_a_control_goes_by_its_own_time_whichever_day_a_shard_has_reached(venue):
    arrived, other = "23:59:59", "2017-07-29 00:00:01"

    def limit(time, date, **record):
        value = message("limit", id=f"L{date}", max_quantity=900, business_date=date, **FIRM)
        (answer,) = venue.send("CLRFR", value, time_ms=ms(time), **record)
        return answer.codes or answer.status

    assert limit(other, TODAY, early=True) == ["wrong_date"]
    assert limit(other, "2017-07-29", early=True) == "applied"
    venue.wait(other)
    assert limit(other, "2017-07-29") == "duplicate"
    assert [limit(arrived, TODAY), limit(other, TODAY)] == ["applied", "duplicate"]


def test_an_entry_that_midnight_has_passed_is_refused(venue):
    venue.wait("2017-07-29 00:00:01")
    value = message("trade", id="T1", business_date=TODAY, **BLOCK)
    (answer,) = venue.send(
        "ABCFR", value, time_ms=ms("21:00"), channel="entries", set_aside="midnight passed it"
    )
    assert answer.codes == ["wrong_date"]


def test_follow_ups_of_another_day_do_nothing(venue):
    ref = venue.accepted().ref
    offer = {"id": "G1", "trade_ref": ref, "to": "GHIPA", "business_date": TODAY}
    assert venue.ask("ABCFR", "give_up", **offer).status == "pending"
    monday(venue)
    for firm, kind in (("ABCFR", "cancel"), ("GHIPA", "decline")):
        assert venue.ask(firm, kind, trade_ref=ref, business_date=TODAY).codes == ["wrong_date"]
    assert venue.ask("GHIPA", "decline", trade_ref=ref, business_date=MONDAY).status == "applied"
    assert venue.ask("ABCFR", "give_up", **offer).status == "duplicate"
    assert venue.ask("GHIPA", "take_up", trade_ref=ref, trader="T", account="A1").codes != []


def test_a_query_is_answered_and_a_dry_run_tells_of_the_date(venue):
    assert "standing" in venue.ask("ABCFR", "query", business_date="2016-01-04", **FIRM)
    dry = venue.check(business_date=YESTERDAY)
    assert (dry.status, dry["outcome"], dry.codes) == ("checked", "rejected", ["wrong_date"])


def test_yesterdays_print_does_not_count(venue):
    fields = {"product": "FDAX", "expiry": SEP, "price": 12450, "quantity": 1}
    (refused,) = venue.send(OPERATOR, message("market_trade", business_date=YESTERDAY, **fields))
    assert refused.codes == ["wrong_date"]
    assert venue.check(price=12450).codes == ["price_outside_interval"]
    assert venue.set("market_trade", business_date=TODAY, **fields) == []
    assert venue.check(price=12450).codes == []


def test_a_contract_named_by_its_last_day_is_known_after_it_has_ended(venue):
    venue.set("contract", product="FDAX", expiry="2017-07", last_trading_day=TODAY)
    venue.set("settlement", product="FDAX", expiry="2017-07", date=YESTERDAY, price=12200)
    trade = IN_HOUSE | {"expiry": TODAY, "business_date": TODAY}
    held = FIRM | {"id": "P1", "product": "FDAX", "quantity": 1, "business_date": TODAY}
    assert venue.enter(trade)["trade"]["expiry"] == "2017-07"
    venue.control("CLRFR", "position", expiry=TODAY, **held)
    for _ in range(2):
        assert venue.enter(trade).status == "duplicate"
        assert venue.ask("CLRFR", "position", expiry=TODAY, **held).status == "duplicate"
        monday(venue)


def test_a_firms_record_can_require_the_date(venue):
    assert venue.enter(IN_HOUSE).status == "accepted"
    require_dates(venue)
    require_dates(venue, "CLRFR")
    refused = venue.enter(IN_HOUSE, id="T2")
    assert (refused.codes, "`business_date`" in refused.text) == (["malformed"], True)
    assert venue.enter(IN_HOUSE).status == "duplicate"
    assert venue.enter(IN_HOUSE, id="T2", business_date=TODAY).status == "accepted"
    assert venue.check().codes == ["malformed"]
    assert venue.enter(by="DEFLO", buyer=side("DEFLO"), seller=FIRM).status == "pending"
    venue.control("CLRFR", "stop", **FIRM)
    assert venue.ask("CLRFR", "release", **FIRM).codes == ["malformed"]
    assert len(venue.control("CLRFR", "query", **FIRM)["standing"]["stops"]) == 1


def test_a_dated_trade_stays_on_the_short_cut(monkeypatch):
    venue = Venue()
    require_dates(venue)
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve="*")
    monkeypatch.delattr(entry.Entries, "_outcome")
    assert venue.enter(seller=side("DEFLO"), business_date=TODAY).status == "accepted"


def test_a_refusal_that_was_kept_in_brief_stays_refused(venue, monkeypatch):
    monkeypatch.setattr(capacity, "IDS_IN_FULL", 0)
    trade = {"id": "T1", "price": 13000, "business_date": TODAY}
    assert [venue.enter(trade).status for _ in "12"] == ["rejected", "duplicate"]
    assert monday(venue).enter(trade).codes == ["wrong_date"]


def test_earlier_days_are_known_after_a_change_of_the_shard_count():
    venue = Venue()
    venue.enter(IN_HOUSE)
    engines = redistribute([monday(venue).engine], 3)
    venue.engine = restored(engines[engines[0].shard_of("FDAX")])
    assert venue.enter(IN_HOUSE, business_date=TODAY).status == "duplicate"
    assert venue.enter(business_date=TODAY).codes == ["wrong_date"]


def test_a_duplicate_gives_the_trades_present_status(venue):
    def status(name):
        again = venue.enter(id=name)
        assert (again.status, again["outcome"]) == ("duplicate", "pending")
        return again["trade_status"]

    first, second, _ = (venue.pending(id=name) for name in ("T1", "T2", "T3"))
    assert status("T1") == "pending"
    venue.confirm(first, id="C1")
    venue.ask("DEFLO", "decline", trade_ref=second)
    venue.wait("10:31")
    assert [*map(status, ("T1", "T2", "T3"))] == ["accepted", "cancelled", "expired"]
    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=first)
    again = monday(venue).confirm(first, id="C1", business_date=TODAY)
    assert (again["outcome"], again["trade_status"]) == ("accepted", "reversed")


def test_a_duplicate_tells_a_stranger_nothing_and_a_refused_entry_has_no_trade(venue):
    ref = venue.accepted().ref
    probes = [venue.ask("GHIPA", "cancel", id="X1", trade_ref=ref) for _ in "12"]
    entries = [venue.enter(id="T1", price=13000) for _ in "12"]
    for again in (probes[1], entries[1]):
        assert (again.status, "trade_status" in again) == ("duplicate", False)
