import csv

from gateway.messages.codec import encode
from gateway.tools.reports.events import decode_event
from gateway.tools.reports.logs import risk
from gateway.tools.reports.sheets import write_csv


def rows(tmp_path, status, content, reasons=()):
    fields = {"type": "decision", "time": "2017-07-28T08:00:00Z", "status": status}
    event = decode_event(encode(fields | {"content": content, "reasons": reasons}), "test")
    write_csv(risk([event]), path := tmp_path / "risk.csv", lambda: None)
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_refused_control_gives_its_reasons(tmp_path):
    reasons = [
        {"code": "not_authorized", "rule": "General Conditions 3.5", "message": "not yours"},
        {"code": "malformed", "rule": "Protocol", "message": "x;=1+1"},
    ]
    (row,) = rows(tmp_path, "rejected", {"type": "limit", "max_quantity": 1}, reasons)
    assert " ".join(row) == "time event status participant product sender id trade_ref rule detail"
    assert row["rule"] == "General Conditions 3.5; Protocol"
    assert row["detail"] == "max_quantity: 1; not_authorized: not yours; malformed: x;'=1+1"


def test_a_flag_is_spelt_as_in_json(tmp_path):
    (row,) = rows(tmp_path, "applied", {"type": "stop", "close_only": True})
    assert (row["rule"], row["detail"]) == ("", "close_only: true")
