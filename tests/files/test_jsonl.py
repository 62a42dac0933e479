import gzip
import tracemalloc

import pytest

from gateway.errors import GatewayError
from gateway.tools.files.jsonl import read_records

EIGHT_O_CLOCK_MS = 1_501_228_800_000
FIRST = '{"sender":"ABCFR","time":"2017-07-28T10:00:00+02:00","name":"Zürich"}'
SECOND = '{"type":"stop"}'


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "day.jsonl"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_records(str(path), **options))

    return read


def test_sender_time_and_line_number(read):
    records = read(f"{SECOND}\n\n{FIRST}\n \t\n{SECOND}")
    assert [(r.sender, r.time_ms, r.offset, r.fault) for r in records] == [
        ("OPERATOR", 0, 1, None),
        ("ABCFR", EIGHT_O_CLOCK_MS, 3, None),
        ("OPERATOR", EIGHT_O_CLOCK_MS, 5, None),
    ]
    assert records[0].source.endswith("day.jsonl")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings_and_line_ends(read, encoding, mark, newline):
    records = read(f"{mark}{FIRST}{newline}{SECOND}{newline}".encode(encoding))
    assert [(r.value.decode(), r.offset) for r in records] == [(FIRST, 1), (SECOND, 2)]


def test_an_undecodable_line_costs_only_itself(read):
    content = f"{FIRST}\n{SECOND}\n".encode("cp1252")
    bad, good = read(content)
    assert (bad.sender, good.fault) == ("ABCFR", None)
    assert "--encoding" in bad.fault
    assert read(content, encoding="cp1252")[0].value.decode() == FIRST


@pytest.mark.parametrize(
    "time",
    [
        '"2017-07-28T09:00:00"',
        '"soon"',
        '""',
        "1501228800",
        "1e999",
        '"9999-01-01T00:00:00Z"',
        "[]",
    ],
)
def test_a_bad_time_is_a_fault_and_does_not_move_the_clock(read, time):
    _, bad, after = read(f'{FIRST}\n{{"sender":"DEFLO","time":{time}}}\n{SECOND}')
    assert "`time`" in bad.fault
    assert (bad.sender, bad.time_ms, after.time_ms) == ("DEFLO", EIGHT_O_CLOCK_MS, EIGHT_O_CLOCK_MS)


@pytest.mark.parametrize("sender", ['"abc"', '""', '"ABCFR\\n"', "7", f'"{"A" * 100}"'])
def test_a_bad_sender_is_a_fault(read, sender):
    (record,) = read(f'{{"sender":{sender}}}')
    assert "`sender`" in record.fault


def test_a_fix_line_gives_its_header(read):
    (record,) = read("8=FIX.4.4\x019=5\x0149=ABCFR\x0152=20170728-08:00:00.250\x0110=000\x01\n")
    assert (record.sender, record.time_ms) == ("ABCFR", EIGHT_O_CLOCK_MS + 250)


def test_an_endless_line_is_not_held_in_memory(tmp_path):
    path = tmp_path / "long.jsonl"
    path.write_text("x" * 40_000_000 + f"\n{SECOND}\n")
    tracemalloc.start()
    long, after = read_records(str(path))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 10_000_000
    assert "40000000" in long.fault
    assert (after.value.decode(), after.offset) == (SECOND, 2)


def test_what_is_not_text_is_named(read, tmp_path):
    with pytest.raises(GatewayError, match="archive"):
        read(gzip.compress(b"{}"))
    with pytest.raises(GatewayError, match="klingon is not known"):
        read(SECOND, encoding="klingon")
    with pytest.raises(GatewayError, match="cannot read"):
        list(read_records(str(tmp_path)))
