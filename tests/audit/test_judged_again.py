"""A confirmation after a bust. The interval is 999.9 to 1000.1, or the high, widened by 0.2%."""

import json

from gateway.cli.render.explanation import narrate
from gateway.engine.core import Engine
from gateway.tools.audit.checks import ExplainEngine
from gateway.tools.audit.explain import Event, History, _Rehearing
from gateway.tools.files.jsonl import read_records
from tests.service.day import DAY, MORNING, at
from tests.support.script import admit, confirm, market_trade, reference_data, trade

REF = "20170728:FDAX:ABCFR:T"
ENTRY = trade("T", price=1010, pending=True)
BUST = {"type": "market_bust", "product": "FDAX", "print_id": "P1"}
AGAIN = "A correction had left the trade outside its interval, so the price was judged again."
NOT_AGAIN = "The price was judged at entry, and is not checked again."


def last_step(tmp_path, *after_entry):
    """What `explain` says of the last decision about a pending trade at the price of a print."""
    before = [admit("DEFLO") | {"auto_approve": []}, market_trade(1010) | {"print_id": "P1"}]
    lines = at(MORNING, *reference_data(DAY), *before, ENTRY, *after_entry)
    (path := tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, lines)))
    records = list(read_records(str(path)))
    bodies = [output.body for output in Engine().process(records)]
    events = [(body, Event(json.loads(body), "topic", 0, 0)) for body in bodies]
    rehearing = _Rehearing([e for e in events if e[1].output.get("trade_ref") == REF], "FDAX")
    rehearing._engine = ExplainEngine()
    rehearing._process(records)
    last = rehearing.in_order()[-1]
    assert last.reproduced
    return " ".join(" ".join(narrate(History(REF, [last]))).split())


def test_a_refusal_shows_the_interval_that_it_failed(tmp_path):
    text = last_step(tmp_path, BUST, confirm("C", ENTRY, DAY))
    assert "(request C): rejected." in text and AGAIN in text and NOT_AGAIN not in text
    assert "FAILED interval price 1010 against 997.9002 to 1002.1002" in text
    assert "from settlement 1000" in text
    assert text.count("price_outside_interval") == 1


def test_a_price_that_is_inside_again_shows_the_new_interval(tmp_path):
    text = last_step(tmp_path, BUST, market_trade(1009), confirm("C", ENTRY, DAY))
    assert "(request C): accepted." in text and AGAIN in text and NOT_AGAIN not in text
    assert "passed interval price 1010 against 997.9002 to 1011.018" in text


def test_without_a_correction_the_price_is_not_judged_again(tmp_path):
    text = last_step(tmp_path, confirm("C", ENTRY, DAY))
    assert NOT_AGAIN in text and AGAIN not in text and "against" not in text


def test_a_repeat_is_not_judged_at_all(tmp_path):
    text = last_step(tmp_path, BUST, *[confirm("C", ENTRY, DAY)] * 2)
    assert "duplicate" in text and "judged" not in text
