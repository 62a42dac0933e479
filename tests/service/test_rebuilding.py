"""How far the inputs have been applied, as `gateway recover` works it out from the journal."""

from aiokafka import TopicPartition

from gateway.service.formats import Early, Entry, Progress, Range
from gateway.service.recovery.rewrite import _move, _set_passed_aside
from tests.service.kafka_model import Inputs

CONTROL = TopicPartition("otc.control.CLRFR", 0)


def test_a_stop_that_overtook_is_remembered_only_until_its_turn_has_passed():
    """Left over, they would fill the room for stops that overtake, and forbid resharding."""
    progress = Progress()
    _move(progress, Entry(1, "", [CONTROL], [Early(0, 3), Early(0, 6), Range(0, 0, 2)]))
    assert (progress.positions, progress.early) == ({CONTROL: 3}, [(CONTROL, 3), (CONTROL, 6)])
    _move(progress, Entry(2, "", [CONTROL], [Range(0, 4, 5)]))
    assert (progress.positions, progress.early) == ({CONTROL: 6}, [(CONTROL, 6)])


def test_an_entry_that_later_records_have_passed_is_set_aside_and_one_in_its_turn_is_not():
    inputs, progress = Inputs(), Progress()
    for time_ms, id_ in [(19, "passed"), (20, "tied"), (21, "later")]:
        inputs.append("entries.A", time_ms, id_)
    _set_passed_aside(progress, [inputs.place("entries.A")], 20)
    inputs.restart(progress)
    inputs.barrier()
    assert inputs.drain() == ["passed!", "tied", "later"]
