import json

from gateway.cli.main import main


def lines(capsys, *words):
    assert main(["products", *words, "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_filters_combine(capsys):
    found = lines(
        capsys, "--facility", "efp", "--asset-class", "fixed_income", "--search", "euro-bu"
    )
    assert [row["product"] for row in found] == ["FGBL", "FGBX"]


def test_one_product_comes_with_its_expiries(capsys):
    (shown,) = lines(capsys, "oesx", "--date", "2017-07-29")
    assert (shown["tick"], shown["future"]) == ("0.1", "FESX")
    weekly = {"expiry": "2017-08-04", "last_trading_day": "2017-08-04", "strike_step": "25"}
    assert shown["expiries"][0] == weekly


def test_what_cannot_trade_yet_is_listed_with_the_reason(capsys):
    then = ("--date", "2017-07-28")
    lacks = {row["product"]: row["lacks"] for row in lines(capsys, "--incomplete", *then)}
    assert (lacks["GE02"], lacks["FBUT"]) == (["cycle", "hours"], ["min_block"])
    assert not lacks.keys() & {"FDAX", "OGBL", "FEU3", "FVS", "FEXD", "FCEU"}
    for product, words in (("EXSF", "trade until the operator sets hours"), ("FMXR", "as block")):
        assert main(["products", product, *then]) == 0
        assert words in capsys.readouterr().out


def test_groups(capsys):
    rows = {row["group"]: row for row in lines(capsys, "--groups", "--kind", "option")}
    assert (rows["DE11"]["min_block"], rows["DE11"]["hours"]) == (250, "09:00-19:00")
    assert "DE01" not in rows


def test_tables_for_people(capsys):
    for words, expected in [([], "Euro-Bund"), (["FEO1"], "`contract`"), (["--groups"], "US01")]:
        assert main(["products", *words]) == 0
        assert expected in capsys.readouterr().out


def test_a_slip_gets_a_suggestion(capsys):
    assert main(["products", "FDAXX"]) == 2
    assert "did you mean FDAX" in capsys.readouterr().err


def test_what_is_no_longer_listed_is_not_incomplete(capsys):
    def names(*words):
        return {row["product"] for row in lines(capsys, *words, "--date", "2026-10-02")}

    assert names("--incomplete") == {"EUNF", "EXSF", "XMTF", "FCEE", "FMK2", "FEO1", "FUEM"}
    assert names("--not-listed") >= {"FLIC", "GE02", "FBUT", "F600"}
    assert not names("--not-listed") & {"FDAX", "FCEU", "FECX"}
    assert main(["products", "FLIC", "--date", "2022-05-09"]) == 0
    shown = capsys.readouterr().out
    assert "It is not listed on 2022-05-09" in shown and "039/22" in shown


def test_a_day_has_its_terms_and_each_change_its_source(capsys):
    (winter,), (summer,) = (
        lines(capsys, "FESX", "--date", d) for d in ("2021-03-26", "2021-06-21")
    )
    assert (winter["tick"], winter["hours"]) == ("1", "01:15-22:00")
    assert (summer["tick"], summer["hours"]) == ("0.5", "02:15-22:00")
    halved = {"from": "2021-06-21", "gives": {"tick": "0.5"}}
    assert halved | {"source": "circular 007/21 (C-2407638)"} in summer["changes"]


def test_the_operators_changes_are_shown(capsys, tmp_path):
    sent = [
        {"type": "product", "product": "FESX", "min_block": 7, "time": "2026-10-02T08:00:00Z"},
        {
            "type": "product",
            "product": "FESX",
            "later_minimums": [{"from_expiry": 2, "min_block": 5}],
        },
        {
            "type": "contract",
            "product": "FEO1",
            "expiry": "2026-12",
            "last_trading_day": "2026-12-16",
        },
    ]
    (path := tmp_path / "sent.jsonl").write_text("\n".join(map(json.dumps, sent)))
    (shown,) = lines(capsys, "FESX", "--after", str(path))
    assert (shown["date"], shown["min_block"], shown["confirm_minutes"]) == ("2026-10-02", 7, 15)
    assert shown["set_by_operator"] == ["later_minimums", "min_block"]
    assert lines(capsys, "FEO1", "--after", str(path))[0]["lacks"] is None
    assert main(["products", "FESX", "--after", str(path)]) == 0
    assert "from_expiry=2 min_block=5" in capsys.readouterr().out


def test_configured_brokers_are_not_asked_without_live(capsys, monkeypatch):
    monkeypatch.setenv("GATEWAY_BOOTSTRAP", "127.0.0.1:1")
    assert lines(capsys, "FDAX")[0]["product"] == "FDAX"
    monkeypatch.delenv("GATEWAY_BOOTSTRAP")
    assert main(["products", "--live"]) == 2
    assert "--bootstrap" in capsys.readouterr().err
