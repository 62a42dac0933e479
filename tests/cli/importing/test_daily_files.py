"""What `gateway import` makes of the daily files: listings, exchange rates and percentiles."""

import zipfile

from gateway.cli.main import main
from tests.cli.importing.listings import MORNING, SIEMENS, content, dax, future, load
from tests.cli.options import kafka
from tests.support.kafka.venue import KafkaVenue
from tests.support.kit import Venue, message


def test_a_second_import_changes_nothing_and_an_absent_product_is_delisted(run):
    first = run("listing", content(future(), dax()))
    again = run("listing", content(future(), dax()), "--after", first.path)
    assert "0 to add, 0 to change, 4 unchanged" in again.err
    venue = Venue()
    load(venue, first)
    load(venue, run("listing", content(dax()), "--after", first.path))
    assert venue.check().codes == ["unknown_contract"]


def test_a_listing_reaches_a_running_gateway(broker, tmp_path, capsys):
    def gateway(*words):
        return main([*words, *kafka(service)]), "".join(capsys.readouterr())

    source = tmp_path / "prices.txt"
    source.write_text(content(future(), dax(strikes=range(11_000, 13_000, 2))))
    importing = "import", "listing", str(source), "--send", "--time", MORNING
    with KafkaVenue(broker.bootstrap, tmp_path) as service:
        service.init(shards=2, simulation=True)
        assert "Sent 2." in gateway(*importing)[1]
        service.run()
        (update,) = service.wait_for("intervals", 1)
        assert update["missing"] == "FDAX 2017-09 lacks a margin parameter"
        assert "Sent 0." in gateway(*importing)[1]
        assert "Listed on 2017-07-28:" in (shown := gateway("products", "FDAX")[1])
        assert "2017-09-15" in shown and "2017-12" not in shown
        code, text = gateway("ready", "--in-use")
    assert (code, "0 of 2 products are ready for 2017-07-28." in text) == (1, True)
    assert "ODAX     a table of quote spreads\n" in text


def test_trading_in_smi_options_ends_the_day_before_the_files_date(run):
    (expiry,) = run("listing", content(dax("OSMI"))).messages[1]["expiries"]
    days = expiry["last_trading_day"], expiry["final_settlement_day"]
    assert days == ("2017-09-14", "2017-09-15")


def test_a_product_list_and_set_fill_what_the_file_lacks(run, tmp_path):
    table = tmp_path / "list.csv"
    table.write_text("product,class,min block,tick\nFNEW,index,7,5\nFOTHER,index,1,1\n")
    options = "--product-list", table, "--set", "hours=09:00-17:00", "--set", "min_block=9"
    product = run("listing", content(future(product="FNEW")), *options).messages[0]
    expected = {"asset_class": "index", "min_block": 7, "hours": "09:00-17:00", "tick": "0.5"}
    assert product.items() >= (expected | {"point_value": "25"}).items()


def test_set_fills_gaps_by_class_kind_and_currency(run):
    dollars = [line.replace("EUR", "USD") for line in future(product="AAPF")]
    text = content(future(product="SIEG"), dollars, future(), dax(), SIEMENS)
    settings = (
        "future.asset_class=stock", "stock.future.USD.group=US01", "stock.future.group=DE01",
        "hours=08:00-23:00", "stock.quote_spread=0.2", "quote_spread=10%",
        "margin_parameter=15%",
    )  # fmt: skip
    options = [word for each in settings for word in ("--set", each)]
    first = run("listing", text, *options)
    sent = {(each["type"], each["product"]): each for each in first.messages}
    groups = [sent["product", name].get("group") for name in ("SIEG", "AAPF", "FDAX", "SIE")]
    assert groups == ["DE01", "US01", None, None]
    # The group's hours stand.
    assert "hours" not in sent["product", "SIEG"]
    spreads = {name: each["bands"] for (_, name), each in sent.items() if "bands" in each}
    assert {name: (b["spread"], b.get("unit", "points")) for name, (b,) in spreads.items()} == {
        "ODAX": ("10", "percent"),
        "SIE": ("0.2", "points"),
    }
    margined = {name for kind, name in sent if kind == "margin_parameter"}
    assert margined == {"SIEG", "AAPF", "FDAX", "SIE"}
    assert main(["ready", "SIEG", "ODAX", "--after", str(first.path), "--time", MORNING]) == 0
    again = run(
        "listing",
        text,
        "--set",
        "quote_spread=99",
        "--set",
        "margin_parameter=1",
        "--after",
        first.path,
    )
    assert "0 to add, 0 to change" in again.err
    assert "'shares' is no class" in run("listing", text, "--set", "shares.group=DE01").err
    assert "0.5 or 10%" in run("listing", text, "--set", "quote_spread=wide").err


def test_a_bad_row_takes_its_whole_product_out(run):
    text = content(future(), dax()).replace("S;P;12400", "S;P;12x00")
    refused = run("listing", text)
    assert (refused.code, refused.lines) == (1, [])
    assert "row 17: ODAX is left out: strike '12x00' is not a number" in refused.err
    assert {each["product"] for each in run("listing", text, "--skip-bad-rows").messages} == {
        "FDAX"
    }


def test_a_zipped_file_gives_the_same(run, tmp_path):
    with zipfile.ZipFile(tmp_path / "file.zip", "w") as archive:
        archive.writestr("PRICES.TXT", content(dax()))
    assert (
        run("listing", (tmp_path / "file.zip").read_bytes()).lines
        == run("listing", content(dax())).lines
        != []
    )


RATES = "FX;FX1\nP;CHFEUR\nC;0.8\nRMS;X;1;2\nP;EURCHF\nC;1.25\n"
RATES_END = "*EOF*;P;1;20170727;EUREX;EUREX;NI;FOREIGN EXCHANGE RATES CONFIG\n"


def test_exchange_rates_come_once_for_each_pair_and_must_agree(run):
    (rate,) = run("fx-rates", RATES + RATES_END).messages
    expected = {"base": "EUR", "quote": "CHF", "rate": "1.25", "date": "2017-07-27"}
    assert rate.items() >= expected.items()
    refused = run("fx-rates", RATES.replace("0.8", "0.9") + RATES_END)
    assert (refused.code, refused.lines) == (1, [])
    assert "EUR CHF has another rate in row 2" in refused.err


def test_percentiles_are_margin_parameters_of_futures_up_to_100(run):
    text = "Symbol;PriceChangePercentile\nFDAX;8.51271700\nFGBL;143.65795000\nODAX;50.00000000\n"
    result = run("margins", text, "--skip-bad-rows")
    margin = message("margin_parameter", product="FDAX", value="8.512717", unit="percent")
    assert result.messages == [margin]
    assert "row 3: FGBL has 143.65795" in result.err
    assert "row 4: ODAX is an option" in result.err


def test_a_finer_step_in_the_file_is_not_the_tick_where_strategies_have_their_own(run):
    stoxx = ["P;FXXP;0.02;1;EUR;F", *future(380)[1:]]
    product = run("listing", content(stoxx)).messages[0]
    assert (product["tick"], product["point_value"]) == ("0.1", "50")
