"""Until version 3 is released, `python -m tests.service.test_stored` writes its fixture again."""

import datetime as dt
import json
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from gateway.errors import StateError
from gateway.messages.base import OneWay
from gateway.messages.codec import encode
from gateway.messages.formats.json import decode
from gateway.messages.shards import Excess, ShardNotice
from gateway.service.deaths import BY_OPERATOR, Note, decode_note
from gateway.service.formats import (
    FORMAT_VERSION,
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
from gateway.service.group import Claim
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


def lines(name):
    return Path(__file__).with_name(name).read_bytes().splitlines()


def test_the_setup_record_of_version_1_can_be_read_and_a_later_one_cannot():
    _, whole = stored = lines("setup-v1.jsonl")
    assert [*map(decode_setup, stored)] == [Setup(3, False), Setup(2, True, 1, ("ABCFR",))]
    assert encode(decode_setup(whole)) == whole
    with pytest.raises(StateError, match="run a newer one"):
        decode_setup(b'{"shards":3,"simulation":false,"version":2}')


def test_the_note_of_version_1_can_be_read_and_a_later_one_cannot():
    (stored,) = lines("note-v1.json")
    aside = [(("otc.control.CLRFR", 1, 9), BY_OPERATOR)]
    note = Note(1, "5f0c", 2, ("otc.entries.ABCFR", 0, 17), is_certain=True, set_aside=aside)
    assert (decode_note(stored.decode(), 0), encode(note)) == (note, stored)
    with pytest.raises(StateError, match="the note of shard 2"):
        decode_note('{"version":2}', 2)


def test_a_notice_of_version_3_can_be_read_and_changes_only_with_the_version():
    """It has the version of the journal that names it, and of the state that keeps it."""
    (stored,) = lines("notice-v3.json")
    assert decode(stored) == ShardNotice(
        participant="ABCFR",
        shard=1,
        shards=3,
        excess=(Excess(level="exchange", figure="max_margin", currency="EUR", cents=500),),
        close_only=("exchange",),
        lacks=("max_loss",),
        stopped=("clearing_member",),
        stated_on=DAY,
        stated_by="CLRFR",
        keep_book=True,
    )
    (newest,) = map(json.loads, lines(f"notice-v{FORMAT_VERSION}.json"))
    assert set(ShardNotice.__struct_fields__) - {*newest, *OneWay.__struct_fields__} == set()
    assert set(Excess.__struct_fields__) == newest["excess"][0].keys()


def test_what_the_processes_of_each_release_tell_their_group_can_be_read():
    claims = [msgspec.json.decode(each, type=Claim) for each in lines("claims.jsonl")]
    assert claims == [Claim(4, [0, 2]), Claim(5, [1], "t7", 3)]
    assert encode(claims[-1]) == lines("claims.jsonl")[-1]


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
