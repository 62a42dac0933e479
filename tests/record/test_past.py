"""`gateway limits --as-of`, at the edges that random days seldom meet."""

import json
import subprocess

import pytest

from tests.files.reports.recording import add, new_record
from tests.support import release
from tests.support.kit import OPERATOR, message

NOON = "2017-07-28T10:00:00Z"


def values(desk, time, options="--participant ABCFR", **how):
    done = desk.run(f"limits --as-of {time} --json {options}", **how)
    return [limit["value"] for row in done.rows for limit in row["limits"]], done.code


def test_a_moment_includes_what_happened_at_it(desk):
    desk.limit(max_quantity=500)
    desk.venue.at("11:00")
    desk.limit(max_quantity=800, until=NOON)
    desk.venue.at("2017-07-29 00:00")
    desk.limit(max_quantity=7)
    for time, value in {
        "2017-07-28T08:59:59.999Z": "500",
        "2017-07-28T11:00:00+02:00": "800",
        "2017-07-28T09:59:59.999Z": "800",
        NOON: "500",
        "2017-07-28": "500",
        "2017-07-29": "7",
    }.items():
        assert values(desk, time) == ([value], 0), time
    assert desk.run("limits --as-of 2017-07-28T09:30:00Z").rows[1:] == [
        ["ABCFR", "max_quantity", f"800 until {NOON}", "-", "-", "clearing_member"]
    ]


def test_a_past_export_has_the_figure_beneath_a_raise_that_another_member_set(desk, tmp_path):
    desk.limit(max_quantity=500)
    desk.limit(max_quantity=800, until=NOON)
    desk.venue.at("11:00").set("participant", participant="ABCFR", clearing_member="CLRLO")
    path = tmp_path / "then.csv"
    assert desk.run(f"limits --as-of 2017-07-28T09:30:00Z --output {path}", "CLRLO").code == 0
    assert [[*filter(None, line.split(","))] for line in path.read_text().splitlines()[1:]] == [
        ["clearing_member", "ABCFR", "500"],
        ["clearing_member", "ABCFR", "800", NOON],
    ]
    for firm, time in (("CLRLO", "2017-07-28T08:30:00Z"), ("CLRFR", NOON)):
        done = desk.run(f"limits --as-of {time} --participant ABCFR", firm)
        assert (done.code, done.out) == (2, "")
        assert f"{firm} could not see the limits of ABCFR" in done.err


def test_a_firm_that_was_never_a_client_has_no_answer(desk):
    desk.venue.control("CLRFR", "limit", clearing_member="CLRFR", max_quantity=500)
    desk.venue.accepted()
    assert values(desk, NOON, "--participant DEFLO") == ([], 2)


def test_after_a_gap_the_limits_are_worked_back_from_an_answer(desk):
    venue = desk.venue
    desk.limit(max_long=1, max_quantity=2, max_short=3)
    desk.lost = range(len(venue.log))
    for time, fields in (("11:00", {"max_long": 4}), ("13:00", {"max_quantity": 5, "max_net": 6})):
        venue.at(time)
        desk.limit(**fields)
    done = desk.run("limits --as-of 2017-07-28T08:30:00Z")
    assert (done.code, done.out) == (2, "")
    assert "Kafka had deleted" in done.err
    assert values(desk, NOON) == (["4", "2"], 1)
    assert "no answer to a query" in desk.run(f"limits --as-of {NOON}").err

    venue.at("14:00").control("CLRFR", "query", participant="ABCFR")
    assert values(desk, NOON) == (["4", "2", "3"], 1)
    assert "a raise from then" in desk.run(f"limits --as-of {NOON} --participant ABCFR").err
    assert values(desk, "2017-07-28") == (["4", "6", "5", "3"], 0)


def test_an_answer_that_is_repeated_is_kept_once(desk):
    desk.limit(max_long=1)
    for _ in range(20):
        desk.venue.control("CLRFR", "query", participant="CLRFR", overview=["firms"])
    with new_record(desk.record("CLRFR"), "CLRFR") as record:
        assert len(record.snapshots("ABCFR")) == 1


@pytest.mark.parametrize("commit", release.COMMITS.values())
def test_the_decisions_of_an_earlier_release(desk, tmp_path, commit):
    """They do not say what they changed."""
    about = {"sender": "CLRFR", "participant": "ABCFR", "by": "anna"}
    query = message("query", sender="CLRFR", participant="ABCFR")
    lines = [
        message("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True),
        message("participant", participant="ABCFR", clearing_member="CLRFR"),
        message("limit", max_quantity=9000),
        query,
        message("limit", max_quantity=8000),
        message("limit", **about, max_long=500, max_short=500),
        message("limit", **about, max_long=400, max_short=600),
        message("approve", sender="CLRFR", request="N6", by="ben"),
        message("limit", sender="ABCFR", participant="ABCFR", max_long=1),
    ]
    times = [f"2017-07-28T08:0{number}:00Z" for number in range(len(lines))]
    day = "".join(
        json.dumps(line | {"id": f"N{number}", "time": times[number]}) + "\n"
        for number, line in enumerate(lines)
    )
    (tmp_path / "day.jsonl").write_text(day)
    replay = [release.python(commit), "-m", "gateway", "replay", tmp_path / "day.jsonl"]
    with new_record(tmp_path / "old", OPERATOR) as record:
        add(record, *subprocess.check_output(replay).splitlines())
    how = {"firm": OPERATOR, "record": tmp_path / "old"}
    assert [values(desk, time, **how) for time in times[3:]] == [
        (["9000"], 0),
        (["8000"], 0),
        (["500", "500", "8000"], 0),
        (["400", "500", "8000"], 0),
        (["400", "600", "8000"], 0),
        (["400", "600", "8000", "1"], 0),
    ]
    row = desk.run("history --from 2017-07-28 --participant ABCFR", **how).rows[-2]
    assert row[1:] == [
        *("applied", "limit", "ABCFR", "max_long; max_short", "not recorded", "400; 600"),
        *("CLRFR anna (not verified)", "ben (not verified)", "-"),
    ]


def test_the_stops_of_a_moment_are_those_that_a_query_gave(desk):
    venue, firm, given = desk.venue, {"participant": "ABCFR"}, {}
    venue.accepted()
    steps = [
        ("CLRFR", "stop", {**firm, "trader": "t1", "product": "FDAX"}),
        ("CLRFR", "stop", {**firm, "close_only": True}),
        (OPERATOR, "stop", {"product": "FGBL"}),
        (OPERATOR, "stop", {"clearing_member": "CLRLO"}),
        (OPERATOR, "stop", {"clearing_member": "CLRFR"}),
        ("CLRFR", "release", {**firm, "trader": "T1", "product": "FDAX"}),
        ("CLRFR", "limit", {**firm, "max_margin": 1000, "currency": "EUR", "stop_percent": 120}),
        ("CLRFR", "release", firm),
        (OPERATOR, "participant", {**firm, "clearing_member": "CLRLO"}),
        (OPERATOR, "release", firm),
        (OPERATOR, "release", {"clearing_member": "CLRLO"}),
    ]
    for minute, (sender, kind, fields) in enumerate(steps, 10):
        venue.at(f"10:{minute}").control(sender, kind, **fields)
        given[minute] = venue.ask("ABCFR", "query", **firm)["standing"]["stops"]
    assert [*map(len, given.values())] == [1, 2, 3, 3, 4, 3, 4, 3, 4, 3, 2]

    def ordered(stops):
        return sorted(json.dumps(each, sort_keys=True).upper() for each in stops)

    for reader in ("ABCFR", OPERATOR):
        record = desk.record(reader)
        for minute, stops in given.items():
            line = f"limits --as-of 2017-07-28T08:{minute}:00Z --participant ABCFR --json"
            (row,) = desk.run(line, reader, record).rows
            assert (ordered(row["stops"]), row["stops_complete"]) == (ordered(stops), True)
    shown = desk.run("limits --as-of 2017-07-28T08:10:00Z --participant ABCFR").rows[-1]
    assert shown[-3:] == ["FDAX", "clearing_member", "2017-07-28T08:10:00Z"]


def test_a_gap_can_hide_a_stop(desk):
    desk.limit(max_quantity=1)
    desk.lost = range(len(desk.venue.log), len(desk.venue.log) + 1)
    desk.venue.control("CLRFR", "stop", participant="ABCFR")
    desk.venue.at("11:00").control("CLRFR", "query", participant="ABCFR")
    assert "may lack earlier stops" in desk.run(f"limits --as-of {NOON} --participant ABCFR").err


@pytest.mark.parametrize(("date", "words"), [("2016-07-28", "begins later"), ("2117-07-28", "yet")])
def test_a_slip_in_the_year_is_not_answered_as_a_fact(desk, date, words):
    desk.limit(max_quantity=1)
    done = desk.run(f"limits --as-of {date} --participant ABCFR")
    assert (done.code, words in done.err) == (1, True)
