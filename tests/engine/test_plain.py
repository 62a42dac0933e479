"""The short cut for plain trades changes no byte."""

import json

import pytest
from msgspec.structs import replace

from gateway.engine import Engine
from gateway.engine.plain import Plain
from gateway.trades import entry
from gateway.trades.ledger import LEDGER, _unpack_row, open_row, pack_row
from tests.support.dice import Dice
from tests.support.kit import (
    BLOCK,
    BUND,
    CLEARERS,
    OPERATOR,
    OPTION,
    TODAY,
    YESTERDAY,
    Venue,
    given,
    message,
    named,
    side,
)
from tests.support.playing import play
from tests.support.random_day import SEEDS, random_days, rulebook_of


def morning(terms, seller):
    venue = Venue()
    for firm, clearer in [("DEFLO", "CLRLO"), ("CLRLO", "CLRLO"), ("SISTR", "CLRFR")]:
        venue.set("participant", participant=firm, clearing_member=clearer, auto_approve="*")
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", auto_approve="*")
    venue.set("participant", participant="ABCFR", clearing_member="CLRFR", auto_approve="*")
    venue.list_future("FREE", asset_class="hurricane")
    venue.list_future("FHALF", asset_class="hurricane")
    venue.set("fee", facility="block", product="FHALF", account="P", currency="EUR", per_contract=1)
    answers = [venue.enter(terms, id=f"T{n}", seller=side(seller, account="P2")) for n in (1, 2, 2)]
    answers.append(venue.enter(terms, id="T3", seller=side(seller, account="P2", text="a note")))
    assert [each.status for each in answers] == ["accepted", "accepted", "duplicate", "accepted"]
    tables = venue.engine._store.all(LEDGER)
    assert all(pack_row(_unpack_row(row)) == row for table in tables for row in table.values())
    rows = [(key, open_row(row)) for table in tables for key, row in table.items()]
    return json.dumps([(answer, answer.reports) for answer in answers]), rows


@pytest.mark.parametrize("seller", ["DEFLO", "CLRLO", "SISTR", "CLRFR", "ABCFR"])
@pytest.mark.parametrize(
    "terms",
    [{}, BUND, OPTION, {"product": "FREE", "price": 100}, {"product": "FHALF", "price": 100}],
    ids=["index", "bund", "option", "no fees", "one fee"],
)
def test_a_plain_decision_joined_from_pieces_is_the_general_one(terms, seller, monkeypatch):
    concluded = []
    conclude = entry.Entries._outcome
    monkeypatch.setattr(entry.Entries, "_outcome", lambda *a: concluded.append(a) or conclude(*a))
    joined = morning(terms, seller)
    assert concluded == []
    monkeypatch.setattr(Plain, "enter", lambda *_: None)
    assert morning(terms, seller) == joined
    assert len(concluded) == 3


@pytest.mark.parametrize("bad_id", ["", 'a"b', "a b", "a\n", "é", "x" * 65])
def test_known_names_do_not_vouch_for_the_id(bad_id):
    venue = Venue()
    trade = dict(venue.enter()["trade"])
    (answer,) = venue.send("ABCFR", trade | {"id": bad_id})
    assert (answer.codes, "`$.id`" in answer.text) == (["malformed"], True)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_random_days_are_the_same_without_it(seed, monkeypatch):
    steps, expected = random_days(seed)
    accept, taken = Plain.enter, []
    monkeypatch.setattr(Plain, "enter", lambda *a: taken.append(accept(*a)) or taken[-1])
    for _ in range(2):
        engine = Engine(rulebook_of(seed))
        assert [play(engine, step) for step in steps] == expected
        monkeypatch.setattr(Plain, "enter", lambda *_: None)
    assert any(taken) and not all(taken)


def confirming_day(seed):
    """Plain entries and confirmations, among controls that come and go."""
    dice, venue, refs = Dice(seed), Venue(), ["20170728:FDAX:ABCFR:none"]
    pick, some, firms = dice.pick, dice.some, list(CLEARERS)
    for number in range(500):
        venue.time_ms += pick((0, 0, 7, 1000, 100_000))
        firm, other = pick(firms), pick(firms)
        dated = some(0.3, business_date=pick([TODAY] * 9 + [YESTERDAY]))
        own = {"id": f"R{number - dice.chance(0.05)}", **dated}
        if dice.chance(0.4):
            buyer = side(firm, account=pick(("A1", "P1")), **some(0.1, text="a note"))
            seller = named(other, **some(0.1, trader="T", text="a note", account="M1"))
            terms = BLOCK | pick(({}, BUND, OPTION)) | {"buyer": buyer, "seller": seller}
            answers = venue.send(firm, message("trade", **terms, **own))
            refs += [each.ref for each in answers if each.status == "pending"]
        elif dice.chance(0.8):
            ref = pick(refs[-3:])
            asked = [a["awaiting"][0] for a in venue.log if a.ref == ref and "awaiting" in a]
            fields = given(side(other, participant=None, account=pick(("A1", "P1"))))
            fields |= some(0.05, price=1, text="a note", revision=1) | own
            venue.send(pick(asked * 9 + [firm]), message("confirm", trade_ref=ref, **fields))
        else:
            extras = some(0.3, fix_acks=True, require_business_date=True, auto_approve=[other])
            margin = {"max_margin": pick((None, 10**7, 10**9)), "currency": "EUR"}
            venue.send(OPERATOR, pick([
                message("limit", id=own["id"], participant=firm, max_short=pick((None, 9000))),
                message("limit", id=own["id"], participant=firm, **margin),
                message("stop", id=own["id"], participant=firm, product="FGBL"),
                message("release", id=own["id"], participant=firm, product="FGBL"),
                message("participant", participant=firm, clearing_member=CLEARERS[firm], **extras),
            ]))  # fmt: skip
        if dice.chance(0.01):
            venue.restart()
    tables = {name: dict(table) for name, table in venue.engine._store.tables.items() if table}
    for name in [name for name in tables if name[0] == LEDGER.name]:
        tables[name] = {key: open_row(row) for key, row in tables[name].items()}
    return tables


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_pending_trades_and_their_confirmations_are_the_same_without_it(seed, monkeypatch):
    said, confirmed = [], []
    process, confirm = Engine.process, Plain.confirm
    monkeypatch.setattr(Engine, "process", lambda *a: said.append(process(*a)) or said[-1])
    monkeypatch.setattr(Plain, "confirm", lambda *a: confirmed.append(confirm(*a)) or confirmed[-1])
    short = confirming_day(seed), said.copy()
    assert 20 < len([*filter(None, confirmed)]) < len(confirmed)
    said.clear()
    for name in ("enter", "confirm"):
        monkeypatch.setattr(Plain, name, lambda *_: None)
    assert confirming_day(seed) == short[0]
    assert [[_sent(each) for each in step] for step in said] == [
        [_sent(each) for each in step] for step in short[1]
    ]


def _sent(output):
    return replace(output, reasons=[*output.reasons])
