"""Avro and Protobuf: firms' own schemas, and records that are refused."""

import copy
import datetime as dt
import json
import random
import subprocess
import sys
from decimal import Decimal

import pytest

from gateway.engine import redistribute
from gateway.messages import formats
from gateway.messages.formats.typed import frame
from gateway.messages.records import Record
from tests.messages.typed_samples import DATUM, OWN, SIDE, TRADE, declared, enum, record, sent
from tests.support import typed
from tests.support.kit import BLOCK, EFP, MONDAY, OPERATOR, TODAY, Venue, message
from tests.support.people import Signer
from tests.support.random_day import SEEDS
from tests.support.typed import avro_declaration, framed, varint, written

both = pytest.mark.parametrize("format_", typed.FORMATS)


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def under(schema, datum, channel="entries"):
    venue = Venue()
    venue.control("ABCFR", "schema", **avro_declaration(schema, 7))
    return sent(venue, typed.avro(schema, datum, 7), channel=channel)


# Firms' own schemas

_DECIMAL = {"precision": 18, "scale": 4}
SAME_TRADE = {
    "a subset in another order": (record("Trade", **OWN), {}),
    "a namespace": (record("trade", **OWN) | {"namespace": "com.bank"}, {}),
    "another name, with a type": (record("Deal", **OWN, type="string"), {"type": "trade"}),
    "the type as an enum": (
        record("X", type=enum("T", "CHECK", "TRADE"), **OWN),
        {"type": "TRADE"},
    ),
    "a null type": (record("Trade", **OWN, type=["null", "string"]), {}),
    "fields of other types": (record("X", **OWN, type="string", to=["null", "string"]), TRADE),
    "a union of requests": (
        [record("Cancel", id="string", trade_ref="string"), record("Trade", **OWN)],
        {},
    ),
    "Java's strings": (
        record("Trade", **OWN | {"id": {"type": "string", "avro.java.string": "S"}}),
        {},
    ),
    "an enum of products": (record("Trade", **OWN | {"product": enum("P", "FGBL", "FDAX")}), {}),
    "a whole price": (record("Trade", **OWN | {"price": "long"}), {"price": 12200}),
    "a price of several types": (
        record("Trade", **OWN | {"price": ["null", "long", "string"]}),
        {},
    ),
    "a decimal": (
        record("Trade", **OWN | {"price": logical("bytes", "decimal", **_DECIMAL)}),
        {"price": Decimal("12200.0000")},
    ),
    "a fixed decimal": (
        record(
            "Trade", **OWN | {"quantity": logical("fixed", "decimal", name="D", size=8, **_DECIMAL)}
        ),
        {"quantity": Decimal("250.0000")},
    ),
    "dates": (
        record("Trade", **OWN | dict.fromkeys(("expiry", "business_date"), logical("int", "date"))),
        {"expiry": dt.date(2017, 9, 15), "business_date": dt.date(2017, 7, 28)},
    ),
    "an empty list": (
        record("Trade", **OWN, buyers={"type": "array", "items": "Party"}),
        {"buyers": []},
    ),
}


@pytest.mark.parametrize("case", SAME_TRADE)
def test_a_firms_own_schema_gives_the_same_answer_as_json(case):
    schema, changes = SAME_TRADE[case]
    answer = under(schema, DATUM | changes | {"buyer": DATUM["buyer"]})
    assert answer.status == "pending", answer.text
    assert answer == sent(Venue(), TRADE)


@pytest.mark.parametrize(("price", "text"), [("-0.0500", "-0.05"), ("0.0000", "0"), ("1.5", "1.5")])
def test_a_decimal_is_exact(price, text):
    schema, _ = SAME_TRADE["a decimal"]
    assert under(schema, DATUM | {"price": Decimal(price)})["trade"]["price"] == text


def test_a_timestamp_is_an_instant_and_only_a_named_figure_is_removed():
    schema = record(
        "Limit",
        id="string",
        participant="string",
        max_long=["null", "int"],
        max_short="int",
        until=["null", logical("long", "timestamp-micros")],
        null_fields={"type": "array", "items": "string"},
    )
    datum = {"id": "L", "participant": "ABCFR", "max_short": 5}
    noon = dt.datetime(2017, 7, 28, 12, 0, 0, 1, dt.UTC)
    content = under(schema, datum | {"null_fields": [], "until": noon}, "control")["content"]
    assert content == message("limit", **datum, until="2017-07-28T12:00:00.000001Z")
    content = under(schema, datum | {"null_fields": ["max_net"]}, "control")["content"]
    assert content == message("limit", **datum, max_net=None)
    for name, words in (("max_short", "has a value too"), ("trader", "cannot be named")):
        answer = under(schema, datum | {"null_fields": [name]}, "control")
        assert (words in answer.text, answer["id"]) == (True, "L")


def test_a_records_name_stands_for_the_kind_of_cash():
    bond = {name: "string" for name in EFP["cash"] if name != "kind"}
    bond |= {"nominal": "long", "coupon_frequency": "int", "hedge": record("H", method="string")}
    side = record("S", **{name: ["null", "string"] for name in EFP["buyer"]})
    own = OWN | {"seller": side, "buyer": "S", "cash": ["null", record("Bond", **bond)]}
    datum = BLOCK | EFP | {"id": "T1"}
    assert under(record("Trade", **own), datum) == sent(Venue(), TRADE | EFP)


def _doubling(levels):
    inner = record("L0", participant="string")
    for level in range(1, levels):
        inner = record(f"L{level}", buyer=inner, seller=f"L{level - 1}")
    return inner


REFUSED = {
    "a double": (
        record("Trade", **OWN | {"price": "double"}),
        "cannot hold a price exactly - at `$.price`",
    ),
    "an unknown field": (
        record("Trade", **OWN, colour="string"),
        "no Trade has the field `colour`",
    ),
    "one further in": (
        record("Trade", **OWN | {"buyer": record("B", firm="string")}),
        "no Side has the field `firm` - at `$.buyer`",
    ),
    "a missing field": (record("Cancel", id="string"), "lacks the required field `trade_ref`"),
    "no type": (record("Deal", **OWN), "`Deal` is no type of request, and has no field `type`"),
    "a number as id": (
        record("Trade", **OWN | {"id": "long"}),
        "`long` is not a string - at `$.id`",
    ),
    "a local time": (record("Limit", until=logical("long", "local-timestamp-millis")), "in UTC"),
    "a date as a price": (
        record("Trade", **OWN | {"price": logical("int", "date")}),
        "`date` is not",
    ),
    "a misplaced logical type": (
        record("Limit") | {"fields": [{"name": "max_value", **logical("long", "decimal")}]},
        "belongs in the field's type",
    ),
    "a scaled long": (
        record("Limit", max_value={"type": "long", "scale": 2}),
        "cannot have a scale",
    ),
    "a long as decimal": (record("Limit", max_value=logical("long", "decimal")), "`bytes` or"),
    "a misplaced scale": (
        record("Limit") | {"fields": [{"name": "max_value", "type": "long", "scale": 2}]},
        "`scale` belongs in the field's type",
    ),
    "a reference": (record("Trade", buyer="com.bank.Party"), "`com.bank.Party` is not defined"),
    "recursion": (record("Trade", buyer=["null", "Trade"]), "no Side has the field `buyer`"),
    "doubling": (record("Trade", buyer=_doubling(12)), "no Side has the field `buyer`"),
    "many parts": (record("Stop", by=enum("E", *(f"S{n}" for n in range(3001)))), "over 3000"),
    "deep": ("[" * 900 + "]" * 900, "nested too deeply"),
    "no record": ('"string"', "a request is a record"),
    "no JSON": ('syntax = "proto3";', "`text` is not an Avro schema"),
    "no Avro": ('{"type":"record","name":"Stop"}', "`fields` is missing"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_schema_without_one_clear_meaning_is_refused_and_binds_no_id(case):
    (schema, words), venue = REFUSED[case], Venue()
    answer = venue.ask("ABCFR", "schema", **avro_declaration(schema, 7))
    assert answer.codes == ["malformed"]
    assert words in answer.text
    venue.control("ABCFR", "schema", schema_id=7, format="protobuf")


# Records that are refused

_AVRO, _PROTOBUF = written("avro", TRADE), written("protobuf", TRADE)
_AVRO_ID = typed.AVRO_IDS["trade"]


def _request(body, index=b"\0"):
    return framed(typed.PROTOBUF_ID, index + body)


def _with(change):
    request = typed.request(TRADE)
    change(request.trade)
    return _request(request.SerializeToString())


def _nested_groups(depth):
    return _request(b"\xfb\x07" * depth + b"\xfc\x07" * depth)


# The value, the words of its refusal, and whether that has its id.
BAD = {
    "Avro, cut off": (_AVRO[:-9], "it is cut off", True),
    "Avro, trailing": (_AVRO + b"\0\0", "2 bytes are left over", True),
    "Avro, a huge text": (framed(_AVRO_ID, varint(2**62)), "it is cut off", False),
    "Avro, a negative length": (framed(_AVRO_ID, b"\1" + _AVRO[6:]), "it is cut off", False),
    "Avro, an endless number": (framed(_AVRO_ID, b"\xff" * 60_000), "over ten bytes", False),
    "Avro, no UTF-8": (_AVRO.replace(b"FDAX", b"FD\xffX"), "not UTF-8 - at `$.product`", True),
    "Avro, as Protobuf": (framed(typed.PROTOBUF_ID, _AVRO[5:]), "message index", False),
    "Avro, no frame": (_AVRO[5:], "An ID in a header is not read", False),
    "Avro, too large": (_AVRO + bytes(65_536), "the limit is 65536", False),
    "half a frame": (_AVRO[:3], "ends within its Schema Registry frame", False),
    "an unknown ID": (framed(9, _AVRO[5:]), "run `gateway schemas`", False),
    "JSON, cut off": (framed(9, json.dumps(TRADE).encode()[:-9]), "truncated", False),
    "Protobuf, cut off": (_PROTOBUF[:-3], "cut off", False),
    "Protobuf, empty": (_request(b""), "has no request", False),
    "Protobuf, a bare trade": (
        _request(typed.request(TRADE).trade.SerializeToString()),
        "it is no `Request`",
        False,
    ),
    "Protobuf, two requests": (
        _request(written("protobuf", message("cancel", id="X"))[6:] + _PROTOBUF[6:]),
        "several requests",
        True,
    ),
    "Protobuf, two trades": (_PROTOBUF + _PROTOBUF[6:], "several requests", True),
    "Protobuf, no index": (_request(_PROTOBUF[6:], b""), "message index is missing", False),
    "Protobuf, another index": (_request(_PROTOBUF[6:], b"\2\2"), "send a `Request`", False),
    "Protobuf, no frame": (_PROTOBUF[6:], "Schema Registry frame", False),
    "Protobuf, deep": (_nested_groups(15_000), "nested too deeply", False),
    "Protobuf, an unknown request": (_request(b"\xfa\x07\0"), "the number 127", False),
    "Protobuf, trailing": (
        _PROTOBUF + b"\xf8\x07\1",
        "`Request` has no field with the number 127",
        True,
    ),
    "Protobuf, an unknown field": (
        _with(lambda trade: trade.buyer.MergeFromString(b"\xf8\x07\1")),
        "`Side` has no field with the number 127 - at `$.buyer`",
        True,
    ),
    "Protobuf, a field of another type": (
        _with(lambda trade: trade.buyer.MergeFromString(b"\x08\1")),
        "another type in gateway.proto - at `$.buyer.participant`",
        True,
    ),
    "Protobuf, an unknown value": (
        _with(lambda trade: setattr(trade, "facility", 77)),
        "no value 77 - at `$.facility`",
        True,
    ),
    "Protobuf, no value": (
        _with(lambda trade: setattr(trade, "put_call", 0)),
        "`unspecified`",
        True,
    ),
    "Protobuf, two types": (
        _with(lambda trade: setattr(trade, "type", "check")),
        "another type",
        True,
    ),
    "Protobuf, no quantity": (
        _with(lambda trade: trade.ClearField("quantity")),
        "`quantity`",
        True,
    ),
}


@pytest.fixture(scope="module")
def shards():
    venue = declared("avro", "trade")
    venue.control("ABCFR", "schema", schema_id=typed.PROTOBUF_ID, format="protobuf")
    return redistribute([venue.engine], 3)


@pytest.mark.parametrize("case", BAD)
def test_a_bad_record_gets_one_refusal_that_says_why(case, shards):
    value, words, has_id = BAD[case]
    bad = Record("ABCFR", shards[0].now_ms, value, "entries")
    (output,) = (output for engine in shards for output in engine.process([bad]))
    answer = json.loads(output.body)
    ((code, text),) = ((each["code"], each["message"]) for each in answer["reasons"])
    assert code == ("too_large" if "large" in case else "malformed")
    assert words in text
    assert answer.get("id") == ("T1" if has_id else None)


def test_a_count_of_items_without_bytes_costs_nothing():
    venue, schema = Venue(), record("Query", id="string", participant="string")
    schema["fields"].append({"name": "overview", "type": {"type": "array", "items": "null"}})
    venue.control("ABCFR", "schema", **avro_declaration(schema, 7))
    answer = sent(venue, framed(7, b"\2Q\2A" + varint(2**60) + b"\0"))
    assert (answer.codes, answer["id"]) == (["too_large"], "Q")


@both
def test_a_record_whose_json_is_too_large_is_refused_as_that_would_be(format_):
    line = {"product": "FDAX", "expiry": "2017-09", "quantity": 1}
    book = message("positions", id="B", participant="ABCFR", as_of=TODAY, positions=[line] * 1400)
    answer = sent(declared(format_, "positions"), written(format_, book), channel="control")
    assert (answer.codes, answer["id"]) == (["too_large"], "B")


@both
def test_json_in_a_frame_is_json_whatever_its_id_means(format_):
    schema_id = typed.declaration(format_, "trade")["schema_id"]
    value = framed(schema_id, b"\n" + json.dumps(TRADE).encode())
    assert sent(declared(format_, "trade"), value).status == "pending"


def test_an_index_in_full_is_the_first_message_too():
    assert sent(declared("protobuf", "S"), _request(_PROTOBUF[6:], b"\2\0")).status == "pending"


# As in JSON


@both
def test_an_id_and_a_date_count_across_formats(format_):
    venue = declared(format_, "trade")
    assert sent(venue, TRADE).status == "pending"
    assert sent(venue, written(format_, TRADE)).status == "duplicate"
    assert sent(venue, written(format_, TRADE | {"quantity": 251})).codes == ["duplicate_id"]
    dated = TRADE | {"id": "T2", "business_date": MONDAY}
    assert sent(venue, written(format_, dated)).codes == ["wrong_date"]


@both
def test_a_signature_is_of_the_request_and_not_of_its_bytes(format_):
    venue, anna = declared(format_, "limit"), Signer("anna")
    venue.set("people", participant="ABCFR", people=[anna.listed])
    signed = anna.sign(message("limit", id="L", participant="ABCFR", max_long=5), "ABCFR", TODAY)
    for fields, is_verified in ((signed, True), (signed | {"id": "M"}, False)):
        answer = sent(venue, written(format_, fields), channel="control")
        assert answer["asked_by"]["verified"] is is_verified


@pytest.mark.parametrize(
    "fields", [message("positions", as_of="2017-07-27"), message("people")], ids=["book", "people"]
)
def test_a_list_that_protobuf_leaves_unset_is_missing_as_in_json(fields):
    kind, fields = fields["type"], fields | {"id": "X", "participant": "ABCFR"}
    venue = declared("protobuf", kind, sender=OPERATOR)
    unset = sent(venue, written("protobuf", fields), OPERATOR, "control")
    assert (unset.codes, unset.text) == (
        ["malformed"],
        sent(venue, fields, OPERATOR, "control").text,
    )
    empty = written("protobuf", fields | {"empty_fields": [kind]})
    assert sent(venue, empty, OPERATOR, "control").status == "applied"
    assert sent(venue, fields | {kind: []}, OPERATOR, "control").status == "duplicate"


def test_protobuf_fields_can_come_in_any_order():
    trade = typed.request(TRADE)
    trade.trade.ClearField("id")
    inner = trade.trade.SerializeToString() + b"\x2a\x02T1"
    body = _PROTOBUF[6:8] + bytes([len(inner)]) + inner
    assert sent(declared("protobuf", "trade"), _request(body))["trade"]["id"] == "T1"


def test_readers_are_kept_for_a_venues_own_schemas_and_within_a_bound():
    texts = [json.dumps(record(f"firm{number}.Stop", id="string")) for number in range(1600)]
    first = [frame.reader("avro", text) for text in texts]
    assert [frame.reader("avro", text) for text in texts] == first
    few = frame._Readers(10_000)
    first = [few.get("avro", text) for text in texts[:3]]
    assert [few.get("avro", texts[n]) is first[n] for n in (2, 1, 0)] == [True, True, False]


def test_a_record_is_converted_once(monkeypatch):
    venue, calls, read = declared("avro", "trade"), [], frame._read
    monkeypatch.setattr(frame, "_read", lambda *given: calls.append(given) or read(*given))
    entry = Record("ABCFR", venue.time_ms, _AVRO, "entries", schemas=venue.engine.meaning_of)
    assert (formats.envelope(entry).id, formats.trade_ref(entry)) == ("T1", None)
    assert venue.engine.controllers(entry) >= {"DEFLO"}
    assert [each.status for each in venue.engine.process([entry])] == ["pending"]
    assert len(calls) == 1


def test_the_command_starts_without_the_libraries():
    script = "import sys, gateway.cli.main, gateway.engine; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"google.protobuf", "fastavro", "gateway.messages.schemas.model"}.isdisjoint(loaded)


def _places(node):
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        yield node, key
        if isinstance(value, dict | list):
            yield from _places(value)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_no_damage_to_a_schema_or_a_record_gets_other_than_one_answer(seed):
    rng, statuses = random.Random(seed), set()
    odd = [
        None,
        0,
        -1,
        10**30,
        1.5,
        True,
        "",
        "null",
        "Party",
        "array",
        "fixed",
        "map",
        [],
        [[]],
        {},
    ]
    odd += [logical("fixed", "decimal", name="F", size=-1), logical("long", ["date"]), SIDE]
    for number in range(300):
        if number % 150 == 0:
            venue = declared("protobuf", "S")
        schema, changes = rng.choice([*SAME_TRADE.values()])
        values = [typed.avro(schema, DATUM | changes | {"buyer": DATUM["buyer"]}, 1000 + number)]
        schema = copy.deepcopy(schema)
        if rng.random() < 0.7:
            node, key = rng.choice([*_places(schema)])
            node[key] = copy.deepcopy(rng.choice(odd))
        statuses.add(venue.ask("ABCFR", "schema", **avro_declaration(schema, 1000 + number)).status)
        for value in [*values, written("protobuf", TRADE | EFP)] * 3:
            at = rng.randrange(5, len(value))
            statuses.add(sent(venue, value[:at] + rng.randbytes(1) + value[at + 1 :]).status)
    assert statuses >= {"applied", "rejected", "pending"}
