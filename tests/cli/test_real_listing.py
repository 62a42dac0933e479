"""Eurex's files of 3 June 2015. LISTING_STRIDE=1 tries every option's price, not a sample."""

import datetime as dt
import json
import os
import zipfile
from collections import Counter

import pytest

from gateway.cli.main import main
from gateway.engine import Engine
from gateway.messages.records import Record
from gateway.messages.scalars import parse_price
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.listing import Extras, plan_listing
from gateway.tools.importing.settlement_file import read_settlement_file
from tests.support.kit import BLOCK, OPERATOR, given, message, ms, restored

pytestmark = pytest.mark.slow

MORNING = ms("2015-06-04 10:00")
STRIDE = int(os.environ.get("LISTING_STRIDE", 29))
SPREADS = [{"up_to": "100", "spread": "10"}, {"spread": "10", "unit": "percent"}]
BONDS = ("OGB", "OOAT")


@pytest.fixture(scope="module")
def published(data_dir):
    return data_dir / "eurex-2015-06-03" / "00stlpricepubli20150603eodx.zip"


@pytest.fixture(scope="module")
def text(published):
    with zipfile.ZipFile(published) as archive:
        return archive.read(archive.namelist()[0])


def still_trading(text):
    """Each active standard series: its terms, its price, its underlying's close and its kind."""
    for line in text.decode().splitlines():
        letter, *cells = line.split(";")
        if letter == "P":
            product = cells[0]
        elif letter == "E":
            expiry, close = f"20{cells[0]}-{cells[1]:0>2}", cells[5]
            is_over = tuple(map(int, cells[2:5])) < (15, 6, 4)
        elif letter == "S" and (cells[3], cells[8], is_over) == ("A", "N", False):
            put_call = {"C": "call", "P": "put"}.get(cells[0])
            kind = {"C": "index", "S": "share", "D": "money market"}[cells[5]] if put_call else None
            terms = product, expiry, cells[1] if put_call else None, put_call, int(cells[2])
            yield terms, cells[9], close, "bond" if kind and product.startswith(BONDS) else kind


def send(engine, fields, sender=OPERATOR):
    outputs = engine.process([Record(sender, MORNING, json.dumps(fields).encode())])
    return [json.loads(output.body) for output in outputs]


def check(engine, terms, price):
    names = ("product", "expiry", "strike", "put_call", "version")
    fields = given(BLOCK | dict(zip(names, terms, strict=True)) | {"price": price})
    (answer,) = send(engine, message("check", id="C", **fields), "ABCFR")
    return answer, {reason["code"] for reason in answer.get("reasons", ())}


def test_next_morning_every_series_is_known_and_its_settlement_is_in_its_interval(published, text):
    """One test, so that the file is imported once however the tests are shared out."""
    engine = Engine()
    engine.advance(MORNING)
    file = read_settlement_file(str(published), bool, iter)
    plan = plan_listing(file, Baseline(engine), Extras(), iter, is_whole=True)
    assert (plan.bad, len(plan.proposals), file.date) == ({}, 2 * 1894, dt.date(2015, 6, 3))
    assert engine.overview().held == []
    engine, every = restored(engine), list(still_trading(text))
    send(engine, message("participant", participant="ABCFR", clearing_member="ABCFR"))

    registry = Baseline(engine).registry
    assert len(every) > 194_000
    for (product, expiry, strike, put_call, version), *_ in every:
        board = registry.known_board(product)
        assert expiry in board.expiries
        assert board.series(expiry, strike and parse_price(strike), put_call, version)
    for terms, price, *_ in {each[0][0]: each for each in every}.values():
        assert not check(engine, terms, price)[1] & {"unknown_contract", "unknown_product"}
    assert "unknown_contract" in check(engine, ("ODAX", "2015-06", 10**6, "call", 0), 1)[1]

    options = [each for each in every if each[3] in ("index", "bond", "share")]
    for product, close in {terms[0]: close for terms, _, close, _ in reversed(options)}.items():
        assert send(engine, message("quote_spread", product=product, bands=SPREADS)) == []
        assert send(engine, message("underlying_price", product=product, price=close)) == []
    for (product, expiry, *_), price, _, _ in every:
        if product in ("FGBL", "FGBM", "FGBS", "FOAT"):
            traded = {"product": product, "expiry": expiry, "price": price, "quantity": 1}
            assert send(engine, message("market_trade", **traded)) == []
    tried, inside, paying, closed = Counter(), Counter(), set(), set()
    for number, (terms, price, close, kind) in enumerate(options):
        if number % STRIDE and kind != "bond":
            continue
        answer, codes = check(engine, terms, price)
        if "`underlying_close`" in str(answer):
            # The index is taken to stand where the file has its future, yesterday as now.
            about = {"product": registry.product(terms[0]).future, "date": str(file.date)}
            assert send(engine, message("underlying_close", price=close, **about)) == []
            closed.add(about["product"])
            answer, codes = check(engine, terms, price)
        if "`dividends`" in str(answer):
            paying.add(terms[0])
            assert send(engine, message("carry", product=terms[0], rate=0, dividends=[])) == []
            answer, codes = check(engine, terms, price)
        tried[kind] += 1
        inside[kind] += "interval" in answer and "price_outside_interval" not in codes
    print({kind: f"{inside[kind]} of {tried[kind]}" for kind in tried})
    # By parity, 22 products' nearest forwards are over 1% below their close.
    assert {"FTE", "GOB", "VOD"} <= paying
    assert len(paying) <= 30
    assert {"FDAX", "FESX", "FSMI"} <= closed
    for kind in ("index", "bond", "share"):
        assert inside[kind] >= 0.99 * tried[kind] > 0


@pytest.mark.parametrize(
    ("damage", "why"),
    [
        (lambda packed, text: packed[:1_000_000], "the archive is cut off or damaged"),
        (lambda packed, text: packed[:9999] + b"x" + packed[10_000:], "cut off or damaged"),
        (lambda packed, text: text[: text.index(b"P;ODAX")], "its last line is not *EOF*"),
        (lambda packed, text: text.replace(b"\r\nS;", b"", 1), "194702 S lines, and its *EOF*"),
        (lambda packed, text: text.replace(b"\nP;", b"\n\0;", 1), "line 32 is no P line"),
    ],
)
def test_a_damaged_file_changes_nothing_and_says_why(
    published, text, tmp_path, capsys, damage, why
):
    source, output = tmp_path / "file", tmp_path / "out.jsonl"
    source.write_bytes(damage(published.read_bytes(), text))
    assert main(["import", "listing", str(source), "--output", str(output), "--skip-bad-rows"]) == 2
    assert why in capsys.readouterr().err
    assert not output.exists()


def test_the_exchange_rates_import_as_published(published, capsys):
    rates = published.with_name("00forexcrtpubli20150603eodx.zip")
    assert main(["import", "fx-rates", str(rates), "--output", "-"]) == 0
    rows = map(json.loads, capsys.readouterr().out.splitlines())
    found = {row["base"] + row["quote"]: row["rate"] for row in rows}
    assert (len(found), found["EURUSD"], found["GBXEUR"]) == (9, "1.1134", "0.0137457")
