"""`gateway ready`, on the state that an import leaves."""

import json

import pytest

from gateway.cli.main import main
from gateway.engine import Engine
from gateway.messages.records import Record, shard_of
from tests.cli.importing.listings import MORNING, content, dax, future
from tests.support.kit import DEC, REFERENCE_DATA, SEP, YESTERDAY, market_data, message, ms


def test_ready_names_what_each_product_lacks(run, tmp_path, capsys):
    def ready(*words, time=MORNING):
        code = main(["ready", "--json", "--time", time, *map(str, ("--after", listing, *words))])
        rows = map(json.loads, capsys.readouterr().out.splitlines())
        return code, {row["product"]: row["lacks"] for row in rows}

    listing, rest = run("listing", content(future(), dax())).path, tmp_path / "rest.jsonl"
    lacking = {"FDAX": ["a margin parameter"], "ODAX": ["a table of quote spreads"]}
    assert ready("--in-use") == (1, lacking)
    inputs = (
        message("margin_parameter", product="FDAX", value=8, unit="percent"),
        message("quote_spread", product="ODAX", bands=[{"spread": 10}]),
    )
    rest.write_text("\n".join(map(json.dumps, inputs)))
    assert ready("--in-use", "--after", rest) == (0, {})
    assert "the settlement price of 2017-07-27" in ready("--after", rest)[1]["FESX"]
    stale = ready("FDAX", "--after", rest, time="2017-07-31T05:00:00Z")
    assert stale == (1, {"FDAX": ["a listing of 2017-07-28", "the settlement price of 2017-07-28"]})


@pytest.fixture
def lacks(tmp_path, capsys):
    """By product or firm, on the standard venue after some more lines."""

    def ready(*lines, products=()):
        time = {"time": "2017-07-28T08:00:00Z"}
        future = {"product": "FSMI", "expiry": SEP, "date": YESTERDAY, "price": 9000}
        swiss = [
            message("margin_parameter", product="FSMI", value=8, unit="percent"),
            *(message("settlement", **future | {"expiry": e}) for e in (SEP, DEC, "2018-03")),
        ]
        lines = [*REFERENCE_DATA, *market_data(), *swiss, *lines]
        (path := tmp_path / "day").write_text("\n".join(json.dumps(x | time) for x in lines))
        main(["ready", *products, "--in-use", "--json", "--after", str(path)])
        rows = map(json.loads, capsys.readouterr().out.splitlines())
        return {row["product"] or row["participant"]: "; ".join(row["lacks"]) for row in rows}

    return ready


def limit(**figures):
    return message("limit", participant="ABCFR", **figures)


@pytest.mark.parametrize("figure", ["max_margin", "max_loss", "max_notional"])
def test_a_limit_in_euros_needs_a_rate_for_francs(lacks, figure):
    in_euros = limit(**{figure: 1, "currency": "EUR"})
    assert "FSMI" not in lacks()
    assert lacks(in_euros)["FSMI"] == "an `fx_rate` between CHF and EUR for a limit on ABCFR"
    assert "FSMI" not in lacks(in_euros, message("fx_rate", base="EUR", quote="CHF", rate="1.1"))


def test_a_limit_on_one_product_asks_nothing_of_the_others(lacks):
    assert "FSMI" not in lacks(limit(max_notional=1, currency="EUR", product="FDAX"))


def test_each_limit_asks_only_for_its_own_inputs(lacks):
    margin, loss = (limit(**{name: 1, "currency": "EUR"}) for name in ("max_margin", "max_loss"))
    assert "`max_margin` (SIE lacks a margin parameter)" in lacks(margin)["SIE"]
    assert "`max_" not in lacks(loss).get("SIE", "")


def test_a_margin_parameter_that_is_too_small_is_named(lacks):
    small = message("margin_parameter", product="FESX", value="0.08", unit="percent")
    settled = message("settlement", product="FESX", expiry=SEP, date=YESTERDAY, price=3500)
    found = lacks(small, settled, limit(max_margin=1, currency="EUR"))
    assert "0.08 percent is too small" in found["FESX"]


def test_a_firm_under_such_a_limit_needs_a_statement_that_can_be_valued(lacks):
    def statement(product):
        line = {"product": product, "expiry": SEP, "quantity": 1}
        return message("positions", participant="ABCFR", as_of=YESTERDAY, positions=[line])

    margin = limit(max_margin=1, currency="EUR")
    assert "ABCFR" not in lacks(limit(max_quantity=1))
    assert lacks(limit(max_net=1))["ABCFR"] == f"a statement as of {YESTERDAY}"
    assert "ABCFR" not in lacks(margin, statement("FDAX"))
    assert "FESX lacks a margin parameter" in lacks(margin, statement("FESX"))["ABCFR"]
    assert "ABCFR" not in lacks(margin, products=["FDAX"])


@pytest.mark.parametrize("figure", ["max_loss", "max_margin"])
def test_a_firm_needs_the_rate_to_its_limit_before_it_has_a_result(lacks, figure):
    line = {"product": "FDAX", "expiry": SEP, "quantity": -200}
    book = message("positions", participant="ABCFR", as_of=YESTERDAY, positions=[line])
    assert lacks(book, limit(**{figure: 1, "currency": "CHF"}))["ABCFR"].count("CHF") == 1


def test_an_option_in_another_shard_than_its_future_is_named():
    engine = Engine(shards=2)
    name = next(f"OX{n}" for n in range(9) if shard_of(f"OX{n}", 2) != shard_of("FDAX", 2))
    option = message("product", product=name, kind="option", future="FDAX", currency="EUR")
    engine.process([Record("OPERATOR", ms("10:00"), json.dumps(option).encode())])
    wanted = "a place in the shard of FDAX, which `gateway reshard --shards 2` gives it"
    assert wanted in engine.lacks([name])[name]
