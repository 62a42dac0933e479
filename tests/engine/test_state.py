"""The stored format, and memory as days roll."""

import datetime as dt
import gc
import sys
from types import FunctionType, ModuleType

import pytest
from msgspec import msgpack

from gateway.engine import Engine, redistribute
from gateway.errors import StateError
from gateway.market.ranges import PRINTS
from gateway.state import store as state
from gateway.state.migrations import INHERITED, UNTALLIED
from tests.engine.write_state import OVERRIDE, folder
from tests.support.kit import (
    BUND,
    EFS,
    EVERY_KIND,
    MONDAY,
    OPERATOR,
    OPTION,
    SEP,
    VOLA,
    YESTERDAY,
    Venue,
    ms,
    restored,
    side,
)


def stored(version=state.FORMAT_VERSION):
    return [path.read_bytes() for path in sorted(folder(version).iterdir())]


def reopened(version):
    venue = Venue().at("17:20")
    venue.engine = restored(Engine(), stored(version))
    venue.id_prefix = "M"
    return venue


def ref(trade_id, product="FDAX"):
    return f"20170728:{product}:ABCFR:{trade_id}"


versions = pytest.mark.parametrize("version", range(1, state.FORMAT_VERSION + 1))


def test_the_fixture_has_rows_of_every_kind_of_table():
    store = state.Store()
    for piece in stored():
        store.load(piece)
    # Those are how the earlier versions open.
    kinds = state._KINDS.keys() - {INHERITED, UNTALLIED}
    assert {name[0] for name, rows in store.tables.items() if rows} == kinds


@versions
def test_stored_trades_go_on(version):
    venue = reopened(version)
    assert venue.engine.now_ms == ms("17:20")
    assert venue.enter(id="REFUSED", price=13000)["outcome"] == "rejected"
    assert venue.enter(id="block")["outcome"] == "pending"
    assert venue.enter(VOLA, id="V3").codes == ["options_exceeded"]
    # The Bund block, the EFP and the EFS.
    assert venue.usage("ABCFR", "FGBL") == (2200, 0)
    for name, terms in EVERY_KIND.items():
        answer = venue.confirm(ref(name.replace(" ", "-"), terms.get("product", "FDAX")))
        assert answer.status == ("pending" if name == "multilateral" else "accepted")
    venue.ask("CLRLO", "take_up", trade_ref=ref("ACCEPTED"), trader="CLRLO-1", account="P1")
    assert venue.ask("CLRFR", "approve_give_up", trade_ref=ref("ACCEPTED")).status == "transferred"
    expired = [each.ref for each in venue.wait("17:50:01") if each.status == "expired"]
    assert expired == [ref("VOLA"), ref("multilateral"), *[ref("WAIVED", "ODAX")] * (version > 2)]


def test_a_stored_waiver_knows_its_leg():
    venue = reopened(3)
    venue.control(OPERATOR, "trade_override", **OVERRIDE)
    assert venue.confirm(OVERRIDE["trade_ref"]).codes == ["price_outside_interval"]


def test_stored_books_go_on():
    venue = reopened(3)

    def held(firm):
        rows = venue.control(firm, "query", participant=firm)["standing"].get("positions", ())
        return [(row["product"], row.get("strike"), row["quantity"]) for row in rows]

    # The share has split in two, and MNOAM has turned carrying off.
    assert (held("JKLZH"), held("MNOAM")) == ([("SAP", "50", 10)], [])
    last = {"as_of": YESTERDAY, "edition": "E", "part": 2, "parts": 2, "positions": []}
    venue.control("MNOAM", "positions", participant="MNOAM", **last)
    assert held("MNOAM") == [("FDAX", None, -9)]
    # CLRLO has stated one series, and taken up yesterday's Bunds.
    taken = [("FDAX", None, -9), ("FGBL", None, 2000)]
    assert held("CLRLO") == taken
    venue.wait(f"{MONDAY} 10:00")
    assert [*map(held, ("JKLZH", "MNOAM", "CLRLO"))] == [[("SAP", "50", 10)], [], taken]


def test_trades_that_version_1_reserved_for_every_party_add_up():
    """Pending in FGBL are a block of 2000, an EFP of 100 and an EFS of 100."""
    venue = reopened(1)
    venue.restarting = True
    block, efp, efs = (ref(name, "FGBL") for name in ("bund", "efp", "efs"))

    def used():
        return venue.usage("ABCFR", "FGBL")[0], venue.usage("DEFLO", "FGBL")[1]

    assert used() == (2200, 2200)
    venue.control("CLRLO", "limit", participant="DEFLO", product="FGBL", max_short=2200)
    assert (venue.confirm(block).status, used()) == ("accepted", (2200, 2200))
    venue.ask("DEFLO", "decline", trade_ref=efp)
    assert used() == (2100, 2100)
    venue.enter(EFS, kind="change", trade_ref=efs, quantity=101)
    assert used() == (2101, 2000)
    assert (venue.confirm(efs, revision=2).status, used()) == ("accepted", (2101, 2101))
    assert venue.confirm(ref("multilateral"), by="GHIPA")["awaiting"] == ["DEFLO"]
    venue.wait("17:50:01")
    # Of all that was in FDAX and ODAX, one accepted block is left.
    firms = ("ABCFR", "DEFLO", "GHIPA")
    assert [venue.usage(firm) for firm in firms] == [(250, 0), (0, 250), (0, 0)]
    assert {venue.usage(firm, "ODAX") for firm in firms} == {(0, 0)}
    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=block)
    assert used() == (101, 101)


@versions
def test_stored_trades_count_in_positions_and_margin(version):
    venue = reopened(version)
    standing = venue.control("CLRLO", "query", participant="DEFLO", product="FDAX")["standing"]
    # December has printed 260 above its settlement, and September moves with it.
    held = {"product": "FDAX", "expiry": SEP, "quantity": -250, "mark": "12460"}
    assert standing["positions"] == [held]
    venue.control("CLRLO", "stop", participant="DEFLO", close_only=True)
    closing = {"by": "DEFLO", "buyer": side("DEFLO"), "seller": side("CLRFR")}
    assert [venue.check(closing, quantity=n).codes for n in (250, 251)] == [
        [],
        ["participant_stopped"],
    ]


@versions
def test_stored_controls_go_on(version):
    venue = reopened(version)
    assert venue.enter(BUND, quantity=2001).codes == ["limit_exceeded"]
    assert venue.ask("CLRLO", "stop", id="L1", participant="DEFLO", product="FGBL").codes == [
        "duplicate_id"
    ]
    assert venue.enter(EFS, seller=side("GHIPA")).codes == ["participant_excluded"]
    small = {"id": "SMALL", "by": "GHIPA", "buyer": side("GHIPA", trader="GHIPA-2"), "quantity": 5}
    assert venue.check(small).codes == ["participant_stopped"]
    venue.control("CLRPA", "approve", request="R1", by="second")
    assert venue.accepted(small)["fees"]["buyer"]["amount"] == "5.00"
    assert "rate_limited" in [venue.check().codes for _ in range(40)][-1]


@versions
def test_stored_market_data_goes_on(version):
    venue = reopened(version)
    assert venue.check().limits == ("11980.7904", "12484.92")
    venue.set("market_bust", product="FDAX", print_id="77")
    assert venue.check().limits == ("11980.7904", "12419.9904")
    assert venue.check(OPTION).limits == Venue().check(OPTION).limits
    assert venue.check(product="FESX", price=3500, quantity=1000).limits == ("3400", "3600")
    assert venue.check(expiry="2017-08").codes == ["no_reference_price"]
    assert [(each["expiry"], each["price"]) for each in venue.wait("17:30")] == [(SEP, "12300.5")]
    # The Bund's auction price of 163, with 0.4 points and 0.2% on either side.
    assert venue.at(f"{MONDAY} 10:00").check(BUND).limits == ("162.2748", "163.7268")
    assert "outside_hours" in venue.at("2017-08-01 10:00").check().codes


def test_an_unknown_version_is_refused():
    with pytest.raises(StateError, match=r"format version 99 .* run the release that wrote it"):
        Engine().load(msgpack.encode({"version": 99, "anything": "else"}))


def test_an_unknown_kind_of_table_is_refused(monkeypatch):
    monkeypatch.delitem(state._KINDS, "stops")
    with pytest.raises(StateError, match="'stops'"):
        restored(Engine(), stored())


def test_damage_anywhere_is_refused():
    piece = stored()[0]
    damaged = [b"", b"{}", piece + b"\0"]
    for at in [*range(40), *range(40, len(piece), 37)]:
        damaged += [piece[:at], piece[:at] + bytes([piece[at] ^ 4]) + piece[at + 1 :]]
    for each in damaged:
        with pytest.raises(StateError):
            Engine().load(each)


def test_prints_are_not_packed_until_the_snapshot_gets_to_them():
    """There can be millions, and the shard decides nothing while `snapshot` runs."""
    assert PRINTS.is_frozen


def test_a_large_snapshot_comes_in_pieces():
    venue = Venue()
    for _ in range(1600):
        venue.enter()
    pieces = list(venue.engine.snapshot())
    assert len(pieces) > 1
    assert restored(venue.engine, pieces).overview().pending == 1600


def test_shards_that_still_have_something_to_say_are_not_redistributed():
    behind, ahead = Venue(), Venue()
    behind.pending()
    ahead.wait("11:00")
    with pytest.raises(ValueError, match="same time"):
        redistribute([behind.engine, ahead.engine], 3)


def bytes_held(engine):
    sizes, todo = {}, [engine]
    while todo:
        each = todo.pop()
        if id(each) not in sizes and not isinstance(each, type | ModuleType | FunctionType):
            sizes[id(each)] = sys.getsizeof(each)
            todo += gc.get_referents(each)
    return sum(sizes.values())


@pytest.mark.parametrize("takes_changes", [True, False], ids=["service", "replay"])
def test_memory_and_state_stop_growing_as_days_roll(takes_changes):
    venue, day, sizes = Venue(), dt.date(2017, 7, 28), []
    for _ in range(25):
        previous, day = day, day + dt.timedelta(3 if day.weekday() == 4 else 1)
        venue.open_day(f"{day} 10:00", str(previous))
        for number in range(40):
            venue.print(12200, print_id=f"{day}-{number}")
            venue.enter(seller=side("ABCFR" if number % 2 else "DEFLO"))
        venue.enter(product=f"X{day:%m%d}")
        venue.engine.interval_updates()
        if takes_changes:
            venue.engine.changes()
        sizes.append((bytes_held(venue.engine), sum(map(len, venue.engine.snapshot()))))
    # Prices are kept for two weeks, so the third is the first that is full.
    for third_week, fifth_week in zip(sizes[14], sizes[24], strict=True):
        assert fifth_week < third_week * 1.1
