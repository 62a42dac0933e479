"""`gateway import` of CSV tables."""

import json
import re

import pytest

from gateway.cli.main import main
from tests.cli.options import kafka
from tests.support import kit

PARTICIPANTS = "participant,clearing_member,four_eyes\nCLRFR,CLRFR,yes\nABCFR,CLRFR,\n"


@pytest.mark.parametrize(
    ("kind", "content", "expected"),
    [
        (
            "settlements",
            "Product;Maturity;Business Date;Settlement Price\nfdax;Sep-17;27.07.2017;12.200,5",
            kit.message(
                "settlement", product="FDAX", expiry="2017-09", date=kit.YESTERDAY, price="12200.5"
            ),
        ),
        (
            "margins",
            "product;margin\nFDAX;8,5%",
            kit.message("margin_parameter", product="FDAX", value="8.5", unit="percent"),
        ),
        (
            "limits",
            "participant,product,max quantity,max long,max short\nABCFR,FDAX,500,none,",
            kit.message(
                "limit", participant="ABCFR", product="FDAX", max_quantity=500, max_long=None
            ),
        ),
        (
            "participants",
            "firm,clearer,auto approve,fix acks\nABCFR,CLRFR,DEFLO GHIPA,yes",
            kit.message(
                "participant",
                participant="ABCFR",
                clearing_member="CLRFR",
                auto_approve=["DEFLO", "GHIPA"],
                fix_acks=True,
                keep=[
                    *("facilities", "max_messages_per_second", "four_eyes"),
                    *("require_business_date", "brokers", "traders"),
                ],
            ),
        ),
        (
            "contracts",
            "product,expiry,last trading day\nFDAX,2019-09,20 Sep 2019",
            kit.message(
                "contract", product="FDAX", expiry="2019-09", last_trading_day="2019-09-20"
            ),
        ),
        (
            "fees",
            "facility,group,kind,account,currency,fee\nBlock,DE01,Futures,a,EUR,0.2",
            kit.message(
                "fee",
                facility="block",
                group="DE01",
                kind="future",
                account="A",
                currency="EUR",
                per_contract="0.2",
            ),
        ),
        (
            "products",
            "product,kind,asset class,hours,min block\nFXYZ,Future,Fixed Income,8:00 - 22:00,No",
            kit.message(
                "product",
                product="FXYZ",
                kind="future",
                asset_class="fixed_income",
                hours="08:00-22:00",
                facilities=[],
            ),
        ),
    ],
)
def test_each_kind(run, kind, content, expected):
    first = run(kind, content)
    assert (first.code, first.messages) == (0, [expected])
    state = run("participants", PARTICIPANTS).path
    again = run(kind, content, "--after", state, "--after", first.path)
    assert "0 to add, 0 to change, 1 unchanged" in again.err


def test_a_bad_row_changes_nothing_and_every_one_is_named(run):
    content = (
        "product,value,unit\nFDAX,8,percent\nFDXA,8,percent\nFESX,-1,points\nFGBL,x,points\n"
        "FGBM,1,\nFGBS,1,points\nFGBS,2,points\nFDAX,8.0,%\nF DAX,1,points"
    )
    refused = run("margins", content)
    assert (refused.code, refused.path.exists()) == (1, False)
    complaints = {
        3: "FDXA is not known", 4: "negative", 5: "'x' is not a number", 6: "--set unit=",
        7: "other values in row 8", 8: "other values in row 7", 10: "A product ID",
    }  # fmt: skip
    assert refused.bad.keys() == complaints.keys()
    assert all(text in refused.bad[row] for row, text in complaints.items())
    skipping = run("margins", content, "--skip-bad-rows")
    assert (skipping.code, skipping.bad) == (0, refused.bad)
    assert [message["product"] for message in skipping.messages] == ["FDAX"]


def test_the_preview_shows_old_and_new(run):
    result = run("products", "product,min block,name\nFDAX,100,\x1b[2J\nFESX,2000,")
    assert "min_block 250 -> 100" in result.out
    assert "FESX" not in result.out
    assert "\x1b" not in result.out
    (row,) = map(json.loads, run("products", "product,tick\nFDAX,5", "--json").out.splitlines())
    assert row["changes"] == {"tick": {"before": "1", "after": "5"}}


def test_set_fills_only_gaps(run):
    options = ("--set", "min_block=5", "--set", "kind=future")
    known, new = run("products", "product,name\nFDAX,DAX\nFXYZ,New", *options).messages
    assert ("min_block" in known, new["min_block"]) == (False, 5)


def test_participants_keep_what_the_file_leaves_out_and_need_a_clearer(run):
    after = ("--after", run("participants", PARTICIPANTS).path)
    content = "participant,clearing member,fix acks\nCLRFR,CLRFR,yes\nDEFLO,ABCFR,"
    result = run("participants", content, *after, "--skip-bad-rows")
    assert result.bad == {3: "ABCFR is no Clearing Member"}
    assert [(m["four_eyes"], m["fix_acks"]) for m in result.messages] == [(True, True)]


def test_a_sum_row_is_not_a_participant(run):
    assert run("limits", "participant,limit\nABCFR,5\nTotal,5").bad.keys() == {3}


def test_a_participant_imported_without_the_state_keeps_what_the_file_leaves_empty(run):
    venue, firm = kit.Venue(), {"participant": "ABCFR", "clearing_member": "CLRFR"}
    venue.set("participant", facilities=["efp"], four_eyes=True, brokers=["GHIPA"], **firm)
    (line,) = run("participants", "firm,clearer,brokers,facilities\nABCFR,CLRFR,none,").messages
    answer = venue.ask(kit.OPERATOR, line.pop("type"), **line)
    assert (answer.status, [each["field"] for each in answer["changes"]]) == (
        "applied",
        ["brokers"],
    )
    assert venue.enter().codes == ["participant_excluded"]


def test_sending_to_a_venue(venue, tmp_path, capsys):
    def send(kind, content, *options):
        (tmp_path / "table.csv").write_text(content)
        code = main(["import", kind, str(tmp_path / "table.csv"), *kafka(venue), *options])
        return code, "".join(capsys.readouterr())

    venue.init("ABCFR", "CLRFR", shards=2)
    assert "preview" in send("participants", PARTICIPANTS)[1]
    assert venue.read("control.OPERATOR") == []
    assert "Sent 2." in send("participants", PARTICIPANTS, "--send")[1]
    assert "Sent 1." in send("products", "product,kind\nFXYZ,future", "--send")[1]
    assert "Sent 0." in send("participants", PARTICIPANTS, "--send")[1]
    margins = "product,margin\nFDAX,8%\nFGBL,2%\nFESX,7%\nFXYZ,1%"
    assert "Sent 4." in send("margins", margins, "--send")[1]
    venue.run()

    firm = ("--firm", "CLRFR", "--by", "ann", "--send")
    limits = "participant,product,limit\nABCFR,FXYZ,500\n"
    code, text = send("limits", limits + "DEFLO,FDAX,5\nABCFR,FZZZ,5", *firm)
    assert (code, re.findall(r", row (\d)", text)) == (1, ["3", "4"])
    assert "Sent 1, 1 applied." in send("limits", limits, *firm)[1]
    text = send("limits", limits.replace("500", "600"), *firm)[1]
    assert "max_quantity 500 -> 600" in text
    assert "awaits `gateway approve import-" in text
    assert "value 2 -> 3" in (text := send("margins", margins.replace("2%", "3%"))[1])
    assert "3 unchanged" in text


def test_off_book_terms_and_brokers_are_columns_too(run):
    result = run(
        "products",
        "product,ticks,later minimums,confirm minutes,broker entry\n"
        "FDAX,strategy=0.01 EFS=0.1,2=100 3=50,15,no\nFESX,none,,,\n"
        "FGBL,spread=1,,,\nFGBM,efp=x,,,\nFGBS,,2=many,,\nFGBX,,1=5,,\n",
        "--skip-bad-rows",
    )
    later = [{"from_expiry": 2, "min_block": 100}, {"from_expiry": 3, "min_block": 50}]
    dax, stoxx = result.messages
    assert (dax["ticks"], dax["later_minimums"]) == ({"strategy": "0.01", "efs": "0.1"}, later)
    assert (dax["confirm_minutes"], dax["broker_entry"], stoxx["ticks"]) == (15, False, {})
    assert "2=100 3=50" in result.out and "strategy=0.01 efs=0.1" in result.out
    assert sorted(result.bad) == [4, 5, 6, 7]
    (firm,) = run("participants", "firm,clearer,brokers\nABCFR,ABCFR,ghipa").messages
    assert firm["brokers"] == ["GHIPA"]


@pytest.mark.parametrize(
    ("header", "complaint"), [("Instrument", "the column Instrument"), ("", "column 2 has values")]
)
def test_a_limit_is_not_widened_by_a_column_that_is_not_understood(run, header, complaint):
    refused = run("limits", f"participant,{header},limit\nABCFR,FGBL,5000", "--skip-bad-rows")
    assert (refused.code, refused.path.exists(), complaint in refused.err) == (2, False, True)


def test_a_column_of_limits_can_be_named_or_ignored(run):
    content = "participant,instrument,limit,checked,spare\nABCFR,FGBL,5000,yes,"
    result = run("limits", content, "--column", "instrument=product", "--column", "checked=-")
    assert [message["product"] for message in result.messages] == ["FGBL"]


def test_settlements_meet_the_guard_without_any_state(run):
    rows = [
        "FGBL,2017-09-07,2017-07-27,162",
        "FDAX,2017-10,2017-07-27,12200",
        "FDAX,2017-09-14,2017-07-27,12200",
        "FDAX,2199-09,2199-07-26,12200",
        "FDAX,2017-09,2017-07-27,0",
    ]
    content = "\n".join(["product,expiry,date,price", *rows])
    result = run("settlements", content, "--skip-bad-rows")
    assert [message["expiry"] for message in result.messages] == ["2017-09"]
    complaints = {3: "not listed", 4: "not listed", 5: "to today", 6: "cannot be 0"}
    assert all(text in result.bad[row] for row, text in complaints.items())


def test_a_settlement_is_compared_with_its_neighbour_in_the_file(run):
    rows = ["FDAX,2017-09,2017-07-27,12200", "FDAX,2017-12,2017-07-27,1219000"]
    result = run("settlements", "\n".join(["product,expiry,date,price", *rows]))
    assert "will hold FDAX 2017-12 settlement 1219000, which is far from 12200" in result.err


def test_traders_are_listed_kept_and_removed(run):
    first = run("participants", "firm,clearer,traders\nCLRFR,CLRFR,ann TRD001")
    assert first.messages[0]["traders"] == ["ann", "TRD001"]
    for cell, expected in (("", ["ann", "TRD001"]), ("none", None)):
        later = run(
            "participants", f"firm,clearer,traders\nCLRFR,CLRFR,{cell}", "--after", first.path
        )
        assert later.messages[0].get("traders") == expected


def test_four_eyes_is_turned_off_by_a_named_person(run):
    after = ("--after", run("participants", PARTICIPANTS).path)
    content = "firm,clearer,four eyes\nCLRFR,CLRFR,no"
    assert "`by`" in run("participants", content, *after).bad[2]
    (message,) = run("participants", content, *after, "--by", "ann").messages
    assert (message["by"], message["id"][:7]) == ("ann", "import-")


def test_pence_in_a_limit_or_a_fee_are_not_read_as_pounds(run):
    limit = run("limits", "participant,max_notional,currency\nABCFR,9000,GBp\n")
    fee = run("fees", "facility,product,currency,per_contract\nblock,FDAX,GBp,30\n")
    assert [each["currency"] for each in limit.messages + fee.messages] == ["GBX", "GBX"]
