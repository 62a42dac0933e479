import cramjam
import pytest

from gateway.kafka.batches import (
    MAX_BATCH_RECORDS,
    MAX_OPENED_BATCH_BYTES,
    Unreadable,
    split,
    unpack,
)
from tests.kafka import wire

VALUES = [b"a" * 500, None, b"c" * 500]


def values(data):
    (batch,), _ = split(data, (), 0)
    return [record.value for record in unpack(batch)[0]]


@pytest.mark.parametrize("codec", wire.CODECS)
def test_every_codec_is_read(codec):
    data = wire.batch(VALUES, codec=wire.CODECS[codec])
    assert data[22] & 7 == wire.CODECS[codec]
    assert values(data) == VALUES


def test_snappy_without_javas_framing_is_read():
    plain = bytearray(wire.batch(VALUES))
    plain[22] |= wire.CODECS["snappy"]
    assert (
        values(wire.sealed(plain[:61] + bytes(cramjam.snappy.compress_raw(plain[61:])))) == VALUES
    )


@pytest.mark.parametrize("codec", wire.CODECS)
def test_a_decompression_bomb_is_not_unpacked(codec):
    with pytest.raises(Unreadable, match=f"{MAX_OPENED_BATCH_BYTES} bytes or fewer"):
        values(wire.batch([bytes(MAX_OPENED_BATCH_BYTES)], codec=wire.CODECS[codec]))


def test_a_batch_of_countless_tiny_records_is_not_unpacked():
    with pytest.raises(Unreadable, match=f"the limit is {MAX_BATCH_RECORDS}"):
        values(wire.batch([b""] * (MAX_BATCH_RECORDS + 1), codec=wire.CODECS["zstd"]))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (wire.batch(VALUES).replace(b"aaa", b"aab", 1), "checksum"),
        (wire.batch(VALUES, flags=7), "codec, 7, is unknown"),
        (wire.batch(VALUES, flags=wire.CODECS["gzip"]), "does not decompress"),
        (wire.batch(VALUES, flags=wire.CODECS["snappy"]), "does not decompress"),
        (wire.sealed(wire.batch(VALUES)[:-100]), "damaged"),
    ],
    ids=["checksum", "codec", "not gzip", "not snappy", "cut short"],
)
def test_damage_is_named(data, cause):
    with pytest.raises(Unreadable, match=cause):
        values(data)


def test_a_bad_header_costs_only_its_own_record():
    (batch,), _ = split(wire.with_bad_header(VALUES, 1, offset=7), (), 7)
    found = [(r.offset, r.value, bool(r.fault)) for r in unpack(batch)[0]]
    assert found == [(7, VALUES[0], False), (8, None, True), (9, VALUES[2], False)]


def test_aborted_batches_and_markers_move_the_offset_and_yield_nothing():
    flags = [wire.TRANSACTIONAL, wire.TRANSACTIONAL | wire.MARKER] * 2
    log = [wire.batch([b"x"], offset=n, producer=5, flags=flag) for n, flag in enumerate(flags)]
    batches, offset = split(b"".join(log), [(5, 0)], 0)
    assert ([batch.first for batch in batches], offset) == ([2], 4)


def test_a_batch_that_the_fetch_cut_off_is_left_for_the_next():
    data = wire.batch(VALUES) + wire.batch(VALUES, offset=3)[:-1]
    batches, offset = split(data, (), 0)
    assert (len(batches), offset) == (1, 3)
