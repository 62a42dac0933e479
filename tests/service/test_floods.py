"""What counts as a flood, what passes it, and what waits with it."""

import json

import pytest

from tests.kafka import wire
from tests.service.kafka_model import NAMES, Inputs, message, stop
from tests.support import kit


def flooded(name):
    """Three thousand records from one firm, of which the first 200 have been decided."""
    inputs = Inputs((*NAMES, "entries.C", "control.C"))
    inputs.append(name, 1, *["junk"] * 3000)
    inputs.barrier()
    assert inputs.take(200) == ["junk"] * 200
    return inputs


def in_turn(inputs):
    """What is taken, with each stretch of the flood as one word."""
    inputs.barrier()
    ids = inputs.drain()
    assert ids.count("junk") == 2800
    return [id_ for id_, before in zip(ids, [None, *ids], strict=False) if id_ != before]


@pytest.mark.parametrize("name", ["entries.A", "control.CM"])
def test_a_flood_waits_behind_the_others_whose_order_stays(name):
    inputs = flooded(name)
    inputs.append("market", 2, "print")
    inputs.append("control.C", 3, stop("stop"))
    inputs.append("entries.B", 4, "entry")
    assert in_turn(inputs) == ["print", "stop", "entry", "junk"]


@pytest.mark.parametrize("sender", ["C", "OPERATOR"])
def test_a_release_does_not_pass_a_flood_of_entries(sender):
    inputs = flooded("entries.A")
    inputs.append(f"control.{sender}", 2, message("release"))
    inputs.append("entries.C", 3, "released")
    inputs.append("entries.B", 4, "other")
    passes = ["other"] if sender == "C" else []
    assert in_turn(inputs)[:4] == [*passes, "junk", "release", "released", "other"][:4]


@pytest.mark.parametrize("sender", ["C", "OPERATOR"])
def test_lower_limits_pass_a_flood_each_when_the_one_before_has_been_applied(sender):
    inputs = flooded("entries.A")
    lower = [{**message("limit", id_), "lowers": True} for id_ in ("L1", "L2")]
    inputs.append(f"control.{sender}", 2, *lower)
    inputs.append("entries.C", 3, "bound")
    inputs.barrier()
    assert [inputs.take(), inputs.take()] == [["L1"], ["L2", "bound"]]


@pytest.mark.parametrize(("named", "passes"), [("A", False), ("D", True), (None, False)])
def test_a_release_that_waits_for_a_flood_holds_up_only_whom_it_names(named, passes):
    inputs = flooded("entries.C")
    inputs.append("control.CM", 2, {**message("release"), "participant": "E"})
    inputs.append("control.CM", 3, {**message("limit"), "participant": named})
    inputs.append("entries.A", 4, "client")
    waited = ["junk", "release", "limit"]
    assert in_turn(inputs) == (["client", *waited] if passes else [*waited, "client"])


def test_a_flood_is_not_held_back_while_everyone_waits_for_it():
    inputs = flooded("entries.A")
    inputs.append("control.OPERATOR", 2, message("participant"))
    inputs.barrier()
    taken = inputs.sequencer.take(inputs.rules, inputs.now, 8000, flood_budget=0)
    assert sum(len(found.records) for found in taken.sets) == 1000


@pytest.mark.parametrize("name", ["entries.A", "control.CM"])
def test_batches_that_are_costly_to_open_are_a_flood_although_they_are_few(name):
    inputs = Inputs()
    for time_ms in range(1, 20):
        inputs.append(name, time_ms, "unreadable", flags=wire.APPEND_TIME | 7)
    inputs.append("entries.B", 30, "quiet")
    inputs.barrier()
    senders = [record.sender for _ in range(20) for record in inputs.slice()]
    assert len(senders) == 20 and senders.index("B") == 1


def test_costly_batches_behind_an_open_transaction_are_opened_a_few_at_a_time():
    inputs = Inputs()
    inputs.append("control.CM", 1, "open", producer=7)
    for time_ms in range(2, 12):
        inputs.append("control.CM", time_ms, "unreadable", flags=wire.APPEND_TIME | 7)
    inputs.append("control.CM", 12, stop("stop"))
    inputs.append("entries.A", 13, "client")
    inputs.append("entries.B", 14, "quiet")
    inputs.barrier()
    inputs.now_s += 0.1
    taken = []
    for _ in range(6):
        inputs.barrier()
        taken += inputs.take()
    assert taken == ["quiet", "stop", "client"]


@pytest.mark.parametrize(
    ("flood", "entry"),
    [("control.CM", {"with": "A"}), ("entries.A", {"trade_ref": "20170728:FDAX:A:junk"})],
)
def test_an_entry_waits_for_a_flood_that_it_depends_on(flood, entry):
    inputs = flooded(flood)
    inputs.append("entries.B", 2, {"id": "depends", **entry})
    inputs.append("entries.C", 3, "other")
    assert in_turn(inputs) == ["other", "junk", "depends"]


@pytest.mark.parametrize(
    ("flooder", "entry_id", "order"),
    [
        ("CLRLO", "T", ["T", "C", "print", "junk"]),
        ("CLRLO", "unknown", ["T", "C", "print", "junk"]),
        ("CLRFR", "T", ["T", "print", "junk", "C"]),
    ],
)
def test_a_confirmation_waits_only_for_a_flood_that_controls_its_trade(flooder, entry_id, order):
    """With the real engine, which does not know the trade until its slice has been applied."""
    venue = kit.Venue()
    venue.set("participant", participant="DEFLO", clearing_member="CLRPA")
    names = ("entries.ABCFR", "entries.DEFLO", "market", f"control.{flooder}", "control.OPERATOR")
    inputs, now_ms, taken = Inputs(names), venue.time_ms, []
    inputs.rules, inputs.now.broker_ms = venue.engine, now_ms
    parties = {"buyer": kit.side("ABCFR"), "seller": kit.named("DEFLO")}
    confirm = {"trade_ref": f"20170728:FDAX:ABCFR:{entry_id}"}
    confirm |= kit.side("DEFLO", participant=None)
    inputs.append("entries.ABCFR", now_ms + 1, kit.message("trade", id="T", **kit.BLOCK | parties))
    inputs.append(f"control.{flooder}", now_ms + 2, *["junk"] * 3000)
    inputs.append("entries.DEFLO", now_ms + 3, kit.message("confirm", id="C", **confirm))
    inputs.append("market", now_ms + 4, "print")
    inputs.barrier()
    while records := inputs.slice():
        venue.engine.process(records)
        taken += [json.loads(record.value)["id"] for record in records]
    assert list(dict.fromkeys(taken)) == order


def test_a_day_does_not_end_ahead_of_a_flood():
    inputs = flooded("entries.A")
    inputs.now.day_end_ms = 10
    inputs.append("entries.B", 10, "tomorrow")
    inputs.barrier()
    while not (taken := inputs.sequencer.take(inputs.rules, inputs.now, 800, 800)).next_day_ms:
        assert taken.sets
    assert inputs.sequencer.lag() == 1


def test_a_backlog_of_proper_requests_is_no_flood():
    inputs = Inputs()
    inputs.append("entries.A", 1, *["proper", "proper", "junk"] * 1000)
    inputs.append("market", 2, "print")
    inputs.barrier()
    assert inputs.drain()[-1] == "print"
