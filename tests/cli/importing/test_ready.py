"""`gateway ready`, on the state that an import leaves."""

import json

from gateway.cli.main import main
from tests.cli.importing.listings import MORNING, content, dax, future
from tests.support.kit import message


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
