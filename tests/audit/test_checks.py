"""A check is shown as passed only if it ran to its end."""

import json

import pytest
from gateway.tools.audit.explain_engine import ExplainEngine

from gateway.messages.formats.json import decode
from gateway.tools.audit.checks import checks_of
from gateway.tools.files.jsonl import read_records
from tests.service.day import DAY, MORNING, at
from tests.support.script import control, reference_data, trade

OVERRIDE = {
    "type": "trade_override",
    "trade_ref": "20170728:FDAX:ABCFR:T",
    "waive": ["price_outside_interval"],
    "max_quantity": 10,
    "until": "2017-07-28T09:00:00Z",
    "reason": "agreed by phone",
}
NO_TICK = {"type": "product", "product": "FNEW", "kind": "future", "hours": "08:00-22:00"}


@pytest.mark.parametrize(
    ("before", "fields", "expected"),
    [
        ([OVERRIDE], {"price": 2000}, {"interval": "waived", "tick": "passed"}),
        ([], {"product": "FNEW"}, {"product": "failed", "hours": None, "interval": None}),
        ([], {"expiry": "2098-01"}, {"product": "failed", "hours": "passed", "interval": None}),
        ([NO_TICK], {"product": "FNEW"}, {"product": "failed", "tick": "unknown"}),
        ([control("stop", "S", product="FESX")], {}, {"stops": "passed"}),
        ([], {"seller": "NOONE"}, {"participants": "failed", "interval": "passed"}),
    ],
)
def test_results(tmp_path, before, fields, expected):
    path = tmp_path / "day.jsonl"
    lines = at(MORNING, *reference_data(DAY), *before, trade("T", **fields))
    path.write_text("\n".join(map(json.dumps, lines)))
    *earlier, entry = read_records(str(path))
    engine = ExplainEngine()
    engine.process(earlier)

    facts = engine.circumstances(decode(entry.value), None)
    (decision,) = engine.process([entry])

    results = {check.name: check.result for check in checks_of(json.loads(decision.body), facts)}
    assert {name: results.get(name) for name in expected} == expected
