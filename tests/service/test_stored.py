"""Until version 3 is released, `python -m tests.service.test_stored` writes its fixture again."""

import datetime as dt
import json
from pathlib import Path

import pytest
from msgspec.structs import replace

from gateway.errors import StateError
from gateway.service.formats import (
    Advance,
    Assembler,
    Checkpoint,
    Early,
    Entry,
    Fault,
    Opening,
    Part,
    Range,
    Restamped,
    SetAside,
    Terms,
    decode_head,
    to_records,
)
from gateway.service.setup import Setup, decode_setup

DAY, TERMS = dt.date(2017, 7, 28), Terms("t7", 3, False)
POSITIONS, EARLY = [("otc.market", 2, 40)], [("otc.control.CLRFR", 0, 9)]
STEPS = [Range(0, 30, 39), Early(1, 9), Fault(0, 40, 43, 5, "bad", b"{"), Advance(7)]
INPUTS = [("otc.market", 2), ("otc.control.CLRFR", 0)]
OPENING = Opening(DAY, TERMS, "day", POSITIONS, EARLY, {"accepted": 12})
HEADS = {
    "state": Checkpoint(8, TERMS, True, POSITIONS, EARLY, DAY, 21),
    "journal": Entry(8, "1.0.0", INPUTS, STEPS, {"events": 1}, OPENING),
}
PART = Part(8, is_first=True, is_last=False, opens=True)
HEADS_2 = {
    "state": Checkpoint(
        8, TERMS, False, POSITIONS, EARLY, DAY, 21, [("otc.market", 2, 39, 77)], True, 4, PART
    ),
    "journal": Entry(
        8, "2.0.0", INPUTS, [*STEPS, Restamped(0, 43, 44, 9), Early(1, 11, 9)], {}, OPENING, PART
    ),
}
HEADS_3 = {
    "state": replace(HEADS_2["state"], late=[("otc.entries.ABCFR", 0, 70, 0)], has_entries=False),
    "journal": replace(HEADS_2["journal"], actions=[*STEPS, SetAside(0, 43, 44, 9, "a flood")]),
}
FIXTURE_3 = Path(__file__).parent / "stored-v3.json"
PIECES = [b"x" * 250, b"", b"y" * 100]


def assemble(records):
    assembler = Assembler("somewhere")
    added = (assembler.add(offset, key, value) for offset, (key, value) in enumerate(records))
    return list(filter(None, added))


def cut(head):
    records = to_records(head, PIECES, 100)
    return list(zip(records.keys, records.values, strict=True))


@pytest.mark.parametrize("topic", HEADS)
@pytest.mark.parametrize(("version", "heads"), [(1, HEADS), (2, HEADS_2), (3, HEADS_3)])
def test_what_each_version_stored_can_be_read(version, heads, topic):
    stored = json.loads(Path(__file__).with_name(f"stored-v{version}.json").read_text())[topic]
    (document,) = assemble([map(bytes.fromhex, record) for record in stored])
    assert decode_head(document, type(heads[topic])) == heads[topic]
    assert document.pieces == PIECES


def test_the_setup_record_of_version_1_can_be_read_and_a_later_one_cannot():
    assert decode_setup(b'{"shards":3,"simulation":false,"version":1}') == Setup(3, False)
    with pytest.raises(StateError, match="run a newer one"):
        decode_setup(b'{"shards":3,"simulation":false,"version":2}')


def test_no_record_is_larger_than_asked():
    records = cut(HEADS["state"])
    assert max(len(value) for _, value in records) == 100
    assert assemble(records)[0].pieces == PIECES


@pytest.mark.parametrize("lost", [0, 3, -1])
def test_a_document_that_lacks_a_record_is_never_returned(lost):
    records = cut(HEADS["state"])
    del records[lost]
    assert [d.offset for d in assemble(records + cut(HEADS["state"]))] == [len(records)]


def test_an_unknown_version_is_named():
    (document,) = assemble([(b"\4", b"")])
    with pytest.raises(StateError, match="format version 4"):
        decode_head(document, Checkpoint)


if __name__ == "__main__":
    stored = {name: [[k.hex(), v.hex()] for k, v in cut(head)] for name, head in HEADS_3.items()}
    FIXTURE_3.write_text(json.dumps(stored, indent=2) + "\n")
