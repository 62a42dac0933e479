import json

import pytest

from tests.audit.conftest import friday
from tests.service.day import DAY, MORNING, at, run_to_end, simulated
from tests.support.clearing import without_place
from tests.support.script import control, market_trade, reference_data, trade

ASSUMED = {"type": "limit", "sender": "CLRFR", "participant": "ABCFR", "product": "FDAX"}
FOUR_EYES = {"type": "participant", "participant": "CLRFR", "clearing_member": "CLRFR"}


def file(path, lines):
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return path


def gist(changes):
    return [
        (
            (c["after"] or c["before"]).get("id"),
            *((c[s] or {}).get("status") for s in ("before", "after")),
        )
        for c in changes
    ]


@pytest.fixture
def what_if(tmp_path, ask):
    def run(lines, *limits, options=()):
        day = file(tmp_path / "day", at(MORNING, *reference_data(DAY)) + lines)
        assumed = ("--assume-limits", file(tmp_path / "limits", limits)) if limits else ()
        code, changes, notes = ask(None, "what-if", day, "--json", *assumed, *options)
        return code, gist(changes), " ".join(notes.split())

    return run


def test_the_days_own_limits_do_not_undo_the_assumed_one(what_if):
    lines = [
        trade("before", quantity=60),
        control("limit", "L1", product="FDAX", max_quantity=100, max_long=150),
        trade("equal", quantity=50),
        trade("between", quantity=51),
        control("limit", "L2", product="FDAX", max_quantity=10),
        trade("lowered", quantity=20),
        control("limit", "L3", product="FDAX", max_quantity=None),
        trade("removed", quantity=51),
        # 50 and 20 are in use, so the day's own max_long of 150 lets exactly 80 more pass.
        trade("more", quantity=50),
        trade("too-long", quantity=31),
    ]
    code, changes, notes = what_if(lines, {**ASSUMED, "max_quantity": 50})
    assert code == 1
    assert changes == [
        ("before", "accepted", "rejected"),
        ("lowered", "rejected", "accepted"),
        ("more", "rejected", "accepted"),
        ("too-long", "accepted", "rejected"),
    ]
    assert notes.count("is set aside by") == 2


def test_an_assumption_needs_no_second_person_and_changes_no_approval(what_if):
    lines = [
        {**FOUR_EYES, "four_eyes": True},
        control("limit", "L1", product="FDAX", max_quantity=20),
        trade("T1", quantity=30),
        control("limit", "L2", product="FDAX", max_quantity=100, by="anna"),
        {"type": "approve", "id": "A1", "sender": "CLRFR", "request": "L2", "by": "ben"},
        trade("T2", quantity=600),
        trade("T3", quantity=200),
    ]
    changes = what_if(lines, {**ASSUMED, "max_quantity": 500})[1]
    assert changes == [("T1", "rejected", "accepted"), ("T3", "rejected", "accepted")]


def test_a_narrower_limit_of_the_day_is_pointed_out(what_if):
    lines = [control("limit", "L1", product="FDAX", max_quantity=100), trade("T1", quantity=60)]
    lines += [trade("T2", product="FESX", quantity=60)]
    _, changes, notes = what_if(lines, {**ASSUMED, "product": None, "max_quantity": 50})
    assert changes == [("T2", "accepted", "rejected")]
    assert "max_quantity 100 of the Clearing Member for ABCFR in FDAX is narrower" in notes


def test_what_follows_from_a_change_is_listed_too(what_if):
    lines = [trade("T1", pending=True), *at("2017-07-28T09:00:00Z", market_trade(1000))]
    changes = what_if(lines, {"type": "limit", "max_quantity": 5})[1]
    assert changes == [("T1", "pending", "rejected"), (None, "expired", None)]


def test_the_other_rulebook(what_if):
    # t7 widens 1000 by 0.2%, and otc-2009 widens a Bund future by 0.08 points.
    lines = [
        market_trade(1000, "FGBL"),
        *(trade(f"T{p}", product="FGBL", price=p) for p in (1000, 1002)),
    ]
    assert what_if(lines, options=["--assume-rulebook", "otc-2009"])[:2] == (
        1,
        [("T1002", "accepted", "rejected")],
    )
    back = ["--rulebook", "otc-2009", "--assume-rulebook", "t7"]
    assert what_if(lines, options=back)[1] == [("T1002", "rejected", "accepted")]
    assert what_if(lines, options=["--assume-rulebook", "t7"])[:2] == (0, [])


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ([], "give --assume-rulebook"),
        ([{**ASSUMED, "max_qty": 5}], "line 1: Object contains unknown field `max_qty`"),
        ([{**ASSUMED, "type": "stop"}], "only a `limit` can be assumed"),
        ([ASSUMED], "needs at least one of"),
        ([{**ASSUMED, "participant": "ABCXX", "max_quantity": 5}], "ABCXX is not a participant"),
        ([{**ASSUMED, "product": "FDAXX", "max_quantity": 5}], "FDAXX is not known"),
        ([{**ASSUMED, "sender": "DEFLO", "max_quantity": 5}], "not the Clearing Member"),
    ],
)
def test_an_assumption_that_cannot_apply_is_an_error(what_if, limits, cause):
    code, changes, notes = what_if([trade("T1")], *limits)
    assert (code, changes) == (2, []) and cause in notes


def test_kafka_on_three_shards_gives_what_the_file_gives(recorded, ask, tmp_path):
    limits = [
        {**ASSUMED, "max_quantity": 1500},
        {**ASSUMED, "product": "FESX", "max_quantity": 4999},
    ]
    assumed = "--assume-limits", file(tmp_path / "limits", limits)
    day = file(tmp_path / "day", friday())

    from_kafka = ask(recorded, "what-if", "--date", DAY, "--json", *assumed)

    def whatever_the_shard(code, changes, summary):
        return code, [{k: v and without_place(v) for k, v in e.items()} for e in changes], summary

    from_file = ask(None, "what-if", day, "--json", *assumed)
    assert whatever_the_shard(*from_kafka) == whatever_the_shard(*from_file)
    assert [change[1:] for change in gist(from_kafka[1])] == [
        ("rejected", "accepted"),
        ("pending", "rejected"),
        ("rejected", "rejected"),
        ("accepted", "rejected"),
    ]
    # Monday begins with Friday's limit in its state.
    out = ask(recorded, "what-if", *assumed)[1]
    assert "20170731:FDAX:ABCFR:M2 trade rejected: limit_exceeded accepted" in " ".join(out.split())


def test_what_was_supposed_outlasts_a_change_of_rulebook(venue, ask, tmp_path):
    simulated(venue)
    bund = {"product": "FGBL"}
    venue.send(at(MORNING, market_trade(1000, "FGBL")))
    run_to_end(venue)
    sizes = {"T1": 100, "T2": 50, "T3": 1}
    venue.send(at(MORNING, *(trade(id_, quantity=n, **bund) for id_, n in sizes.items())))
    run_to_end(venue, "--rulebook", "otc-2009")
    limits = file(tmp_path / "limits", [{**ASSUMED, **bund, "max_long": 50}])

    changes = ask(venue, "what-if", "--assume-limits", limits, "--json")[1]

    assert gist(changes) == [("T1", "accepted", "rejected"), ("T3", "accepted", "rejected")]
