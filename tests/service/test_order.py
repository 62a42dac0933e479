"""The order of inputs, case by case."""

import pytest

from gateway.service.formats import Early, Restamped
from gateway.service.ordering.backlog import MAX_EARLY
from tests.service.kafka_model import NAMES, Inputs, Log, message, stop

CONFIRM = {"id": "confirm", "trade_ref": "20170728:FDAX:B:entry"}
HOUR_MS = 3_600_000


def backlogged(**options):
    """Whatever is appended has been waiting for seconds."""
    inputs = Inputs(**options)
    inputs.now.broker_ms = 10_000
    return inputs


def test_records_go_by_time_and_ties_go_control_market_entries():
    inputs = Inputs()
    for name in NAMES:
        inputs.append(name, 5, name)
    inputs.append("market", 6, "later print")
    inputs.barrier()
    assert inputs.take() == ["control.OPERATOR", "control.CM", "market", *NAMES[:2], "later print"]


@pytest.mark.parametrize("slow", NAMES[1:])
def test_nothing_is_taken_until_every_partition_was_asked_after_it_arrived(slow):
    inputs = Inputs()
    inputs.barrier()
    inputs.append(slow, 4, "acknowledged before")
    inputs.append("entries.A", 5, "entry")
    inputs.barrier(but=slow)
    assert inputs.take() == []
    inputs.barrier()
    assert inputs.take() == ["acknowledged before", "entry"]


def test_an_entry_waits_for_a_backlog_of_prints_that_is_not_yet_fetched():
    inputs = Inputs()
    inputs.append("market", 1, "first print")
    inputs.append("market", 2, "second print")
    inputs.append("entries.A", 9, "entry")
    inputs.fetch("market", most=1)
    inputs.barrier(but="market")
    inputs.fetch("market", most=0)
    assert inputs.take() == ["first print"]
    inputs.barrier()
    assert inputs.take() == ["second print", "entry"]


def test_a_topic_that_is_never_read_to_its_end_holds_up_no_later_record():
    inputs, taken = Inputs(), []
    inputs.append("entries.A", 5, "entry")
    inputs.append("control.CM", 3, "busy")
    for time_ms in range(4, 9):
        inputs.append("control.CM", time_ms, "busy")
        inputs.barrier(but="control.CM")
        inputs.fetch("control.CM", most=1)
        taken += inputs.take()
    assert "entry" in taken


@pytest.mark.parametrize(
    ("name", "at_once", "after_100_ms"),
    [
        ("entries.B", True, True),
        ("control.CM", False, True),
        ("market", False, False),
        ("control.OPERATOR", False, False),
    ],
)
def test_whose_open_transaction_is_waited_for(name, at_once, after_100_ms):
    inputs = Inputs()
    inputs.append(name, 1, "open", producer=7)
    inputs.append("entries.A", 5, "entry")
    inputs.barrier()
    taken = inputs.take()
    assert bool(taken) == at_once
    inputs.now_s += 0.095
    inputs.barrier()
    assert bool(taken + inputs.take()) == after_100_ms
    assert list(inputs.sequencer.open_transactions()) == [f"otc.{name}"]


@pytest.mark.parametrize("open_for", [2, 15, 60])
def test_overlapping_transactions_delay_an_entry_by_100_ms_at_most(open_for):
    """One begins every 5 ms, and an entry comes with each."""
    inputs, waits = Inputs(), {}
    for turn in range(200):
        inputs.append("control.CM", turn, "request", producer=turn)
        if turn >= open_for:
            inputs.log("control.CM").finish(turn - open_for)
        inputs.append("entries.B", turn, str(turn))
        inputs.barrier()
        waits |= {id_: 5 * (turn - int(id_)) for id_ in inputs.drain() if id_ != "request"}
        inputs.now_s += 0.005
    assert len(waits) >= 180 and max(waits.values()) <= 95


def hung(*messages):
    inputs = Inputs()
    inputs.append("control.CM", 1, stop("in the transaction"), producer=7)
    inputs.append("entries.A", 2, "before")
    inputs.append("control.CM", 3, *messages)
    inputs.append("entries.A", 4, "after")
    inputs.barrier()
    inputs.now_s += 0.1
    inputs.barrier()
    return inputs


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("commits", [False, True])
def test_stops_and_limits_pass_an_open_transaction_in_their_turn_and_once(commits, restarts):
    inputs = hung(message("limit"), message("release"), message("stop"))
    assert inputs.take() == ["before", "limit", "stop", "after"]
    assert inputs.uncommitted.actions[1:3] == [Early(1, 1), Early(1, 3)]
    if restarts:
        inputs.restart(inputs.sequencer.progress())
        inputs.barrier()
        inputs.now_s += 0.1
        inputs.barrier()
        assert inputs.take() == []
    inputs.log("control.CM").finish(7, commits)
    inputs.barrier()
    assert inputs.drain() == ["in the transaction"] * commits + ["release"]
    assert inputs.sequencer.progress().early == []


def test_a_raise_that_ends_waits_for_an_open_transaction():
    """It would otherwise end in the figure from before a lower limit in that transaction."""
    limit = {"type": "limit", "participant": "A", "max_quantity": 9}
    ending = {**limit, "id": "ending", "until": "2017-07-28T12:00:00Z"}
    inputs = hung(ending, {**limit, "id": "lasting", "until": None})
    assert inputs.take() == ["before", "lasting", "after"]


def test_beyond_the_cap_behind_an_open_transaction_only_its_clients_wait():
    inputs = hung(*(message("limit", f"L{n}") for n in range(MAX_EARLY)), stop("unseen"))
    inputs.append("entries.B", 5, "unrelated", {"id": "related", "with": "A"})
    inputs.barrier()
    assert [id_ for id_ in inputs.drain() if id_[0] != "L"] == ["before", "unrelated"]
    assert len(inputs.sequencer.progress().early) == MAX_EARLY
    inputs.log("control.CM").finish(7, commit=False)
    inputs.barrier()
    assert inputs.drain() == ["unseen", "after", "related"]


@pytest.mark.parametrize(("skew_ms", "first"), [(0, "entry"), (10, "limit")])
def test_a_limit_from_a_broker_whose_clock_is_ahead(skew_ms, first):
    inputs = Inputs(skew_ms=skew_ms)
    inputs.append("control.CM", 110, "limit")
    inputs.append("entries.A", 100, "entry")
    inputs.barrier()
    assert inputs.take()[0] == first


@pytest.mark.parametrize(("skew_ms", "entry_ms"), [(0, 100), (10, 110)])
def test_a_confirmation_does_not_overtake_its_entry(skew_ms, entry_ms):
    inputs = Inputs(skew_ms=skew_ms)
    inputs.append("entries.A", 100, CONFIRM)
    inputs.append("entries.B", entry_ms, "other")
    inputs.append("entries.B", entry_ms, "entry")
    inputs.barrier()
    assert inputs.take() == ["other", "entry", "confirm"]


def test_records_that_refer_to_each_other_do_not_wait_for_ever():
    inputs = Inputs()
    inputs.append("entries.A", 100, CONFIRM)
    inputs.append("entries.B", 100, {"id": "entry", "trade_ref": "20170728:FDAX:A:confirm"})
    inputs.barrier()
    assert inputs.take() == ["confirm", "entry"]


def test_a_large_batch_is_taken_in_slices():
    inputs = Inputs()
    inputs.append("entries.A", 5, *"abcde")
    inputs.barrier()
    assert inputs.take(2) == ["a", "b"]
    assert inputs.sequencer.progress().positions[inputs.place("entries.A")] == 2
    assert inputs.take() == ["c", "d", "e"]


@pytest.mark.parametrize("gone_at_restart", [False, True])
def test_a_topic_that_went_and_came_back_is_read_from_its_start(gone_at_restart):
    inputs, place = Inputs(), Inputs.place("entries.A")
    inputs.append("entries.A", 5, "old")
    inputs.barrier()
    assert inputs.take() == ["old"]
    saved = inputs.sequencer.progress()
    inputs.restart(saved)
    del inputs.logs[place]
    if gone_at_restart:
        inputs.restart(saved)
    inputs.assign()

    inputs.logs[place] = Log(0)
    inputs.assign()
    # By the old stamp, the next owner would take the new records for replaced ones.
    assert place not in inputs.sequencer.progress().stamps
    inputs.append("entries.A", 6, "first", "second")
    inputs.barrier()
    assert inputs.take() == ["first", "second"]


def test_a_stop_overtakes_the_backlog_and_a_release_does_not():
    inputs = backlogged()
    inputs.append("entries.A", 1, "entry")
    inputs.append("control.CM", 2, message("release"), stop("stop"), message("limit"))
    inputs.barrier()
    assert inputs.drain() == ["stop", "entry", "release", "limit"]


@pytest.mark.parametrize(("simulation", "now_ms"), [(True, 10_000), (False, 50)])
def test_a_stop_keeps_its_turn_in_a_simulation_and_when_there_is_no_backlog(simulation, now_ms):
    inputs = Inputs(simulation=simulation)
    inputs.now.broker_ms = now_ms
    inputs.append("entries.A", 1, "entry")
    inputs.append("control.CM", 2, stop("stop"))
    inputs.barrier()
    assert inputs.take() == ["entry", "stop"]


@pytest.mark.parametrize("firm", ["CM", "another"])
def test_a_stop_waits_only_for_a_change_of_its_senders_rights_and_then_overtakes(firm):
    inputs = backlogged()
    inputs.append("control.OPERATOR", 1, {**message("participant"), "rights_of": firm})
    inputs.append("entries.A", 2, "entry")
    inputs.append("control.CM", 3, stop("stop"))
    inputs.barrier()
    first = ["participant", "stop"] if firm == "CM" else ["stop", "participant"]
    assert inputs.drain() == [*first, "entry"]


def test_a_stop_does_not_overtake_an_earlier_stop_of_its_sender():
    inputs = backlogged()
    inputs.append("control.CM", 1, stop("first"), "release")
    inputs.append("entries.A", 2, "entry")
    inputs.append("control.CM", 3, stop("second"))
    inputs.barrier()
    assert inputs.drain() == ["first", "release", "second", "entry"]


def test_a_stop_does_not_overtake_a_request_with_the_same_id():
    inputs = backlogged()
    inputs.append("entries.A", 1, "entry")
    inputs.append("control.CM", 2, "X", stop("X"))
    inputs.barrier()
    assert not any(record.early for record in inputs.slice())


def test_records_from_a_clock_that_has_jumped_get_the_time_and_a_limit_still_binds():
    inputs = Inputs()
    inputs.now.broker_ms = inputs.now.local_ms = 50
    inputs.append("control.CM", 24 * HOUR_MS, message("limit"))
    inputs.append("entries.A", 20, "entry")
    inputs.append("entries.B", 24 * HOUR_MS, "jumped")
    inputs.barrier()
    found = [(record.sender, record.time_ms) for record in inputs.slice()]
    assert found == [("CM", 20), ("A", 20), ("B", 50)]
    assert inputs.uncommitted.actions[::2] == [Restamped(0, 0, 0, 20), Restamped(2, 0, 0, 50)]


@pytest.mark.parametrize(
    ("age_ms", "headers", "time_ms"),
    [(0, [], 7), (0, [("gateway-sequence", b"\1")], None), (25 * HOUR_MS, [], None)],
)
def test_a_wall_clock_record_does_not_end_a_simulated_day(age_ms, headers, time_ms):
    inputs = Inputs(simulation=True)
    inputs.now.day_end_ms, inputs.rules.now_ms = 1000, 7
    inputs.append("entries.A", inputs.now.local_ms - age_ms, "entry", headers={0: headers})
    inputs.barrier()
    assert [record.time_ms for record in inputs.slice()] == ([time_ms] if time_ms else [])


@pytest.mark.parametrize(("simulation", "first"), [(True, "entry"), (False, "limit")])
def test_the_sequence_header_counts_only_in_a_simulation(simulation, first):
    inputs = Inputs(simulation=simulation)
    inputs.append("entries.A", 5, "entry", headers={0: [("gateway-sequence", b"\1")]})
    inputs.append("control.CM", 5, "limit", headers={0: [("gateway-sequence", b"\2")]})
    inputs.barrier()
    assert inputs.take()[0] == first


def test_a_record_that_its_producer_stamped_is_refused_when_live():
    inputs = Inputs()
    inputs.append("entries.A", 5, "entry", flags=0)
    inputs.barrier()
    (record,) = inputs.slice()
    assert "producer's time" in record.fault


WITH_NOTICES = (*NAMES, "shards")


def test_a_dead_shards_open_transaction_holds_up_nothing():
    inputs = Inputs(WITH_NOTICES)
    inputs.append("shards", 4, "notice", producer=7)
    inputs.append("control.CM", 5, stop("stop"))
    inputs.append("entries.A", 6, "entry")
    inputs.barrier()
    assert inputs.drain() == ["stop", "entry"]


def test_a_notice_overtakes_entries_without_moving_the_clock_but_no_release():
    inputs = backlogged(names=WITH_NOTICES)
    inputs.rules.now_ms = 1
    inputs.append("entries.A", 2, "first")
    inputs.append("control.CM", 3, message("release"))
    inputs.append("entries.A", 4, "second", "third")
    inputs.append("shards", 5, "notice")
    inputs.barrier()
    assert inputs.take(budget=2) == ["first", "release"]
    assert inputs.take() == ["notice", "second", "third"]
    assert inputs.uncommitted.actions[0] == Restamped(0, 0, 0, 1)


def test_in_a_simulation_a_notice_waits_for_later_input():
    inputs = Inputs(WITH_NOTICES, simulation=True)
    inputs.append("shards", 1000, "notice", flags=0)
    inputs.barrier()
    assert (inputs.take(), inputs.sequencer.lag(), inputs.sequencer.has_no_input()) == ([], 0, True)
    inputs.append("control.OPERATOR", 1000, "control", flags=0)
    inputs.barrier()
    assert inputs.take() == ["notice", "control"]


def test_only_stops_pass_the_time_from_which_input_waits():
    inputs = backlogged()
    inputs.now.until_ms = 3000
    for time_ms in (999, 1000, 3001):
        inputs.append("market", time_ms, f"print {time_ms}")
    inputs.barrier()
    assert [inputs.take() for _ in range(3)] == [["print 999"], ["print 1000"], []]
    inputs.append("control.CM", 3000, stop("stop"))
    inputs.barrier()
    assert inputs.drain() == ["stop"]


@pytest.mark.parametrize(("control_ms", "entry_ms"), [(9000, 4000), (4000, 9000)])
@pytest.mark.parametrize(
    ("control", "entry"), [("stop", "entry"), ("limit", "entry!"), ("release", "entry!")]
)
def test_after_a_step_back_a_stop_binds_and_nothing_lets_an_entry_through_that_may_be_earlier(
    control, entry, control_ms, entry_ms
):
    inputs = backlogged()
    inputs.append("control.CM", control_ms, message(control))
    inputs.append("entries.A", entry_ms, "entry")
    inputs.barrier()
    inputs.now.clock_s = 0
    first = inputs.take()
    assert control == "stop" or (first == [] and inputs.taken.wants_clock)
    inputs.now.clock_s, inputs.now.stepped_from_ms = inputs.tick(), 9500
    assert first + inputs.drain() == [control, entry]
    inputs.sequencer.progress()
    inputs.append("entries.A", 4100, "next")
    inputs.barrier()
    assert inputs.drain() == ["next"]


def test_after_a_step_back_a_confirmation_follows_its_entry_and_a_stop_keeps_its_turn():
    inputs = backlogged()
    inputs.now.stepped_from_ms = 9500
    inputs.append("entries.B", 9000, "entry")
    inputs.append("entries.A", 4000, CONFIRM)
    inputs.append("control.CM", 9100, message("query"))
    inputs.append("control.CM", 4100, stop("stop"))
    inputs.barrier()
    assert inputs.drain() == ["query", "stop", "entry", "confirm"]
