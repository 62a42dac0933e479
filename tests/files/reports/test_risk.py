import csv
import datetime as dt

from gateway.messages.codec import encode
from gateway.tools.reports.events import DayEvents, decode_event
from gateway.tools.reports.logs import risk
from gateway.tools.reports.sheets import write_csv
from tests.support.kit import Venue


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


def test_what_has_no_decision_is_listed_too(tmp_path):
    venue, about = Venue(), {"participant": "ABCFR", "by": "anna"}
    venue.control("CLRFR", "limit", max_long=5, **about)
    venue.control("CLRFR", "limit", max_long=6, until="2017-07-28T09:00:00Z", **about)
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    venue.ask("CLRFR", "limit", id="R1", max_long=7, **about)
    venue.ask("CLRFR", "approve", request="R1", by="anna")
    venue.ask("CLRFR", "refuse_request", request="R1", by="ben", reason="too much")
    venue.wait("12:00")
    venue.set("stop", participant="DEFLO")

    def listed(firm):
        day = DayEvents(dt.date(2017, 7, 28), firm)
        for each in venue.log:
            if event := decode_event(encode(dict(each)), "test"):
                day.add(event)
        write_csv(risk(day.events()), path := tmp_path / "risk.csv", lambda: None)
        found = csv.DictReader(path.read_text().splitlines())
        return [(row["event"], row["status"], row["detail"]) for row in found]

    stop = ("stop", "applied", "stop: none -> in force")
    attempt, *rest = listed(None)[-4:]
    assert attempt[:2] == ("approve", "rejected")
    assert rest == [
        ("limit", "refused", "by: ben; too much"),
        ("raise_ended", "applied", "max_long: 6 until 2017-07-28T09:00:00Z -> 5"),
        stop,
    ]
    assert listed("DEFLO") == [stop]
