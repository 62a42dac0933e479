"""What a record costs is bounded. Work is counted here, and `loadtest.fuzz` times it."""

import gc
import json
import sys
import tracemalloc
from functools import partial
from itertools import islice

import pytest

from gateway.messages import formats
from gateway.messages.codec import INPUT_TYPES
from gateway.messages.formats.json import Envelope, peek
from gateway.messages.records import Record
from gateway.messages.scalars import MAX_RECORD_BYTES, known_price, one_copy, parse_price
from tests.messages.fix_samples import ENTRY, as_json
from tests.support import costly, kit
from tests.support.costly import Case, framed, glance, peak_bytes, record_of
from tests.support.kit import BLOCK, Venue, message

# A line of Python takes about a tenth of a microsecond, with what it calls.
MOST_LINES, MOST_LINES_AT_A_GLANCE = 200_000, 80_000
# A request that is read is also carried out.
MOST_LINES_IF_WELL_FORMED = 400_000
MOST_LINES_IF_TYPED = 250_000
MOST_BYTES = 5_000_000
TRADE = message("trade", id="T1", **BLOCK)


def within(most, work):
    """Fails as soon as the work has run over so many lines of Python."""
    lines = 0

    def count(frame, event, argument):
        nonlocal lines
        lines += event == "line"
        if lines > most:
            pytest.fail(f"over {most} lines, in {frame.f_code.co_name}")
        return count

    before = sys.gettrace()
    sys.settrace(count)
    try:
        work()
    finally:
        sys.settrace(before)


def assert_cheap(cases):
    # Now and then a full one builds its table anew, which takes 5 MB. Whether that falls on one of
    # these records would depend on the tests that have run before.
    for cache in (known_price, one_copy, parse_price):
        cache.cache_clear()
    counted, (traced,) = costly.prepared(1) + costly.prepared(3), costly.prepared(1)
    for number, case in enumerate(cases):
        record = record_of(case)
        # To look at a typed record is to read it, which then is not done again.
        most = MOST_LINES_IF_TYPED if case.format == "typed" else MOST_LINES_AT_A_GLANCE
        for work in glance(record):
            within(most, work)
        most = MOST_LINES_IF_WELL_FORMED if case.format == "well-formed" else max(most, MOST_LINES)
        within(most, partial(counted[number % 4].process, [record]))
        assert peak_bytes(partial(traced.process, [record])) < MOST_BYTES, case.shape


@pytest.mark.parametrize("kind", costly.BY_SIZE)
def test_no_shape_takes_much_work_or_memory(kind):
    assert_cheap(islice(costly.cases(1, [kind]), 2 * len(costly.SHAPES[kind]) + 20))


@pytest.mark.parametrize("build", [costly.takes_time, costly.takes_memory])
def test_a_schema_and_a_payload_do_not_multiply(build):
    assert MAX_RECORD_BYTES - 10 < len(build()) <= MAX_RECORD_BYTES
    assert_cheap([Case("connect", build.__name__, "ABCFR", build())])


def test_the_shapes_start_from_a_valid_message_of_each_type():
    values = (json.dumps(each | {"id": "X"}).encode() for each in costly.examples())
    assert {formats.read(value, "ABCFR").__struct_config__.tag for value in values} == INPUT_TYPES


def test_nothing_keeps_a_refused_text():
    venue = Venue()
    parties = (f"448={n}{'A' * 60_000}|447=N|452=1|" for n in range(50))
    values = [framed(ENTRY.replace("1=A1|", f"{party}1=A1|")) for party in parties]
    tracemalloc.start()
    try:
        assert all("LEI" in venue.send("ABCFR", value)[0].text for value in values)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < 1_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "padded",
    [
        lambda size: b'{"id":"T1","trade_ref":"R"}'.ljust(size),
        lambda size: b'\xef\xbb\xbf{"id":"T1","trade_ref":1}'.ljust(size),
        lambda size: framed(ENTRY).ljust(size, b"\n"),
    ],
)
def test_a_record_that_is_too_large_gives_its_id_up_to_a_mebibyte(padded):
    (answer,) = Venue().send("ABCFR", padded(1 << 20))
    assert (answer.codes, answer["id"]) == (["too_large"], "T1")
    record = Record("ABCFR", 1, padded((1 << 20) + 1))
    assert [work() for work in glance(record)] == [Envelope(), None, (None, None)]
    assert max(map(peak_bytes, glance(record))) < 10_000


def from_depth(frames, work):
    return from_depth(frames - 1, work) if frames else work()


@pytest.mark.parametrize("depth", [300, 500, 700, 900])
@pytest.mark.parametrize("closed", [True, False])
def test_no_answer_depends_on_the_depth_of_the_stack(depth, closed):
    field = '{"rate":' + "[" * depth + "]" * depth * closed
    entry = ENTRY.replace("828=1|", f'828=12|307={field},"kind":"bond"}}|')
    for value in (f'{field},"type":"trade","id":"T1"}}'.encode(), framed(entry)):

        def answers(value=value):
            return Venue().send("ABCFR", value), peek(value), formats.stamp(value)

        assert from_depth(400, answers) == answers()


@pytest.mark.parametrize("text", ["[" * 200, '"[' * 100, "\\[{" * 66 + "\\"])
def test_brackets_in_a_text_are_no_nesting(text):
    assert peek(json.dumps({"id": "T1", "notes": [text] * 200}).encode()).id == "T1"


def test_a_list_that_is_too_long_is_refused_as_such_in_any_spelling():
    buyer = BLOCK["buyer"] | {"customer_orders": ["1"] * 9000}
    assert "length <= 200" in Venue().send("ABCFR", TRADE | {"buyer": buyer})[0].text


@pytest.mark.parametrize(
    ("field", "most", "words"),
    [
        ("9999=a|", 4000 - 3 - ENTRY.count("|"), "at most 4000 fields"),
        ("448=A|452=3|", 99, "tag 448 (PartyID) begins more than 100 entries"),
    ],
)
def test_a_refusal_names_the_bound_of_a_fix_message(field, most, words):
    assert as_json(ENTRY + field * most) == as_json(ENTRY)
    assert words in Venue().send("ABCFR", framed(ENTRY + field * (most + 1)))[0].text


def test_separators_in_fix_data_are_no_fields():
    assert as_json(f"{ENTRY}95=35000|96={'10=000|' * 5000}|") == as_json(ENTRY)
    assert "tag 96 " in Venue().send("ABCFR", framed(ENTRY + "95=2|96=abc|"))[0].text


def test_an_oversized_record_is_looked_at_once_and_not_prepared(monkeypatch):
    looks, look = [], formats._envelope
    monkeypatch.setattr(formats, "_envelope", lambda record: looks.append(record) or look(record))
    engine, value = Venue().engine, json.dumps(TRADE | {"type": "query"}).encode()
    record = Record("ABCFR", kit.ms("10:00"), value.ljust(MAX_RECORD_BYTES + 1), "control")
    assert not engine.may_need_preparing(record)
    assert [formats.envelope(record).id for _ in range(2)] == ["T1", "T1"]
    assert [each.codes for each in engine.process([record])] == [("too_large",)]
    assert sum(each is record for each in looks) == 1


@pytest.mark.parametrize("kind", ["trade", "check", "change"])
def test_a_strategy_of_european_options_is_prepared_and_a_single_one_is_not(kind):
    legs = [kit.leg("buy", 9000 + 50 * n, "call") for n in range(20)]
    engine = Venue().engine
    for terms, is_prepared in ((kit.STRATEGY | {"legs": legs}, True), (kit.OPTION, False)):
        value = json.dumps(message(kind, id="T1", **BLOCK | terms)).encode()
        record = Record("ABCFR", kit.ms("10:00"), value, "entries")
        assert engine.may_need_preparing(record) == is_prepared
