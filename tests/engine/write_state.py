"""Writes the fixture of the current state format: python -m tests.engine.write_state

A fixture is a promise about released state. Once its version is released it is never replaced.
"""

import datetime as dt
import json
from pathlib import Path

from gateway.controls.positions.statements import ASKED
from gateway.engine import Engine, redistribute
from gateway.margin.series import SeriesId
from gateway.messages.codec import json_decoder
from gateway.messages.trading import Trade
from gateway.state.store import FORMAT_VERSION
from gateway.trades.recalled import RecalledSide
from tests.support.kit import (
    BLOCK,
    BUND,
    DEC,
    EVERY_KIND,
    FUTURES_LEG,
    OPERATOR,
    SEP,
    TODAY,
    VOLA,
    VOLATILITY_STRATEGY,
    YESTERDAY,
    Venue,
    message,
    restored,
    side,
)
from tests.support.people import Signer

OVERRIDE = {
    "trade_ref": "20170728:ODAX:ABCFR:WAIVED", "waive": ["price_outside_interval"],
    "max_quantity": 500, "until": "2017-07-28T20:00:00Z", "reason": "agreed",
}  # fmt: skip


def folder(version):
    return Path(__file__).with_name(f"state-v{version}")


def set_standing_data(venue):
    venue.set("participant", participant="CLRPA", clearing_member="CLRPA", four_eyes=True)
    venue.set("settings", allow_derived_settlements=True, max_messages_per_second=50)
    venue.set("exclusion", participant="GHIPA", facility="efs")
    venue.set("holiday", date="2017-08-01")
    venue.set("contract", product="FDAX", expiry="2017-08", last_trading_day="2017-08-18")
    venue.set("fx_rate", base="CHF", quote="EUR", rate="0.9")
    venue.set("fee", facility="block", product="FDAX", currency="EUR", per_contract=1)
    band = {"low": 3400, "high": 3600, "until": "2017-07-28T20:00:00Z"}
    venue.set("interval_override", product="FESX", expiry=SEP, **band)
    venue.set("underlying_close", product="FDAX", date=YESTERDAY, price="12212.04")
    listed = {"expiry": SEP, "last_trading_day": "2017-09-15", "series": [[None, None, "2250"]]}
    listing = message("listing", product="FTDX", date=YESTERDAY, unit=1, expiries=[listed])
    ended = listed | {"expiry": "2017-07", "last_trading_day": YESTERDAY}
    venue.set(listing | {"edition": "old", "date": "2017-07-26", "expiries": [ended, listed]})
    venue.set(listing | {"edition": "whole"})
    venue.set(listing | {"edition": "begun", "parts": 2})
    venue.set("contract", product="FTDX", expiry=DEC, last_trading_day="2017-12-15")


def trade(venue):
    for name, terms in EVERY_KIND.items():
        venue.pending(terms, id=name.replace(" ", "-"))
    venue.accepted(id="ACCEPTED")
    venue.ask("ABCFR", "give_up", trade_ref="20170728:FDAX:ABCFR:ACCEPTED", to="CLRLO")
    venue.enter(id="REFUSED", price=13000)
    venue.pending(VOLA, id="VOLA")
    venue.control(OPERATOR, "trade_override", leg_price=15000, **OVERRIDE)
    venue.pending(VOLATILITY_STRATEGY, id="WAIVED", futures_leg=FUTURES_LEG | {"price": 15000})


def set_controls(venue):
    early = message("limit", id="L0", participant="DEFLO", product="FGBS", max_quantity=9000)
    venue.send("CLRLO", early, early=True)
    venue.control("CLRLO", "limit", id="L1", participant="DEFLO", product="FGBL", max_quantity=2000)
    venue.enter(BUND, quantity=2001)
    venue.enter(product="FNONE")
    margin = {"participant": "CLRPA", "max_margin": 20_000, "currency": "EUR"}
    venue.control(OPERATOR, "limit", stop_percent=100, **margin)
    venue.control(
        OPERATOR, "limit", **margin | {"max_margin": 20_100}, until="2017-07-28T20:00:00Z"
    )
    book = [{"product": "FGBL", "expiry": SEP, "quantity": 9}]
    venue.control("CLRPA", "positions", participant="CLRPA", as_of=YESTERDAY, positions=book)
    venue.control("CLRPA", "stop", participant="GHIPA", trader="GHIPA-2")
    venue.ask("CLRPA", "release", id="R1", by="first", participant="GHIPA", trader="GHIPA-2")
    venue.control(
        OPERATOR, "trade_override", trade_ref="20170728:FDAX:GHIPA:SMALL", max_quantity=5,
        waive=["below_minimum_size"], until="2017-07-28T20:00:00Z", reason="a remainder",
    )  # fmt: skip


def keep_books(venue):
    """JKLZH holds calls on a share that splits on the standard day, and MNOAM carries nothing."""
    for firm in ("JKLZH", "MNOAM"):
        venue.set("participant", participant=firm, clearing_member=firm)
    venue.list_future("SAPF", group="DE01")
    share = {"group": "DE11", "currency": "EUR", "tick": "0.01", "point_value": 100}
    share |= {"exercise": "american", "cycle": "12_months"}
    venue.set("product", product="SAP", kind="option", future="SAPF", **share)
    venue.set("corporate_action", product="SAP", ex_date=TODAY, r_factor="0.5")
    call = {"product": "SAP", "expiry": SEP, "strike": 100, "put_call": "call", "quantity": 10}
    for firm in ("JKLZH", "MNOAM"):
        venue.set("positions", participant=firm, as_of="2017-07-26", positions=[call])
    venue.set("carrying", participant="MNOAM", carry=False)
    (venue.engine,) = redistribute([venue.engine], 1)


def hear_of_another_shard(venue):
    venue.engine = restored(Engine(shards=2), venue.engine.snapshot())
    venue.set("shard_notice", participant="MNOAM", shard=1, shards=2, lacks=["max_loss"])
    venue.engine = restored(Engine(), venue.engine.snapshot())


def leave_books_unfinished(venue):
    venue.control("CLRFR", "limit", participant="CLRFR", max_net=10)
    line = {"product": "FDAX", "expiry": SEP, "quantity": -9}
    whole = {"participant": "CLRFR", "as_of": YESTERDAY, "positions": [line]}
    venue.control("CLRFR", "positions", **whole)
    flat = {"participant": "CLRPA", "as_of": YESTERDAY, "positions": []}
    assert venue.ask("CLRPA", "positions", by="anna", **flat).status == "pending"
    # Only a statement of today's close leaves such a row, and the day ends too early for one.
    asked = venue.engine._store.table(ASKED, day=dt.date.fromisoformat(TODAY))
    asked.put("CLRPA", ((SeriesId("FDAX", SEP), -1),))
    venue.ask("MNOAM", "positions", **whole | {"participant": "MNOAM"}, edition="E", parts=2)
    venue.control("CLRLO", "position", participant="CLRLO", **line)


def sign(venue):
    firm, anna = {"participant": "SIGNS"}, Signer("anna")
    venue.set("participant", clearing_member="SIGNS", four_eyes=True, **firm)
    venue.set("people", people=[anna.listed], **firm)
    part = {"as_of": YESTERDAY, "positions": [], "edition": "E", "parts": 2}
    for each in (
        message("carrying", id="WAITS", carry=False, batch="B", **firm),
        message("positions", id="PART", **firm, **part),
    ):
        assert venue.send("SIGNS", anna.sign(each, "SIGNS", TODAY))[0].status == "pending"


def disturb_feed(venue):
    venue.set("feed_guard", product="FESX", max_age_seconds=86_400)
    venue.print(3500, DEC, "FESX")
    venue.set("margin_parameter", product="FESX", value=2, unit="percent")
    venue.set("margin_parameter", product="FESX", value=3, unit="percent")
    venue.set("settlement", product="FESX", expiry=DEC, date=YESTERDAY, price=3400)
    in_house = {"product": "FESX", "expiry": DEC, "quantity": 2000, "seller": side("ABCFR")}
    venue.accepted(in_house, price=3500)
    venue.set("reset_range", product="FESX", expiry=DEC)
    venue.print(4000, DEC, "FESX")
    venue.set("market_correction", product="FESX", print_id="EARLY", price=3400)


def recall_a_side(venue):
    """Of a firm that has not been admitted again."""
    entry = message("trade", id="LOST", **BLOCK | {"buyer": side("GONE"), "seller": side("DEFLO")})
    lost, day = json_decoder(Trade).decode(json.dumps(entry)), dt.date.fromisoformat(TODAY)
    venue.engine.note_side(day, "20170728:FDAX:GONE:LOST", RecalledSide(lost, 0, day))


def pieces():
    """A snapshot, and the changes up to 17:20 on the standard day."""
    venue = Venue(time=f"{YESTERDAY} 10:00", previous="2017-07-26")
    old = venue.accepted(BUND, by="CLRFR", buyer=side("CLRFR"), seller=side("GHIPA")).ref
    keep_books(venue)
    venue.open_day("10:00", YESTERDAY)
    (venue.engine,) = redistribute(redistribute([venue.engine], 2), 1)
    venue.engine.resume(dt.date.fromisoformat(TODAY), [])
    hear_of_another_shard(venue)
    venue.ask("CLRFR", "give_up", trade_ref=old, to="CLRLO")
    venue.ask("CLRLO", "take_up", trade_ref=old, trader="CLRLO-1", account="P1")
    set_standing_data(venue)
    venue.set("volatility", product="ODAX", expiry=DEC, value=16)
    venue.at("10:05").print(12450, DEC, print_id="77")
    venue.at("17:10").set("closing_auction", product="FGBL", expiry=SEP, price=163)
    venue.set("quote", product="FDAX", expiry=SEP, bid=12300, ask=12301)
    trade(venue.at("17:20"))
    venue.engine.changes()
    yield from venue.engine.snapshot()
    set_controls(venue)
    disturb_feed(venue)
    leave_books_unfinished(venue)
    sign(venue)
    recall_a_side(venue)
    venue.control("ABCFR", "schema", schema_id=7, format="protobuf")
    venue.set("settlement", product="FDAX", expiry=DEC, date=TODAY, price=12290)
    yield venue.engine.changes()


if __name__ == "__main__":
    folder(FORMAT_VERSION).mkdir(exist_ok=True)
    for number, piece in enumerate(pieces()):
        (folder(FORMAT_VERSION) / f"{number}.msgpack").write_bytes(piece)
