"""The life of a schema ID: declared by one sender, withdrawn, and given another meaning."""

import json

from gateway.controls import capacity
from tests.messages.typed_samples import DATUM, OWN, TRADE, declared, record, sent
from tests.support import typed
from tests.support.kit import MONDAY, OPERATOR, TODAY, Venue
from tests.support.typed import avro_declaration, written

_AVRO, _PROTOBUF = written("avro", TRADE), written("protobuf", TRADE)
_AVRO_ID = typed.AVRO_IDS["trade"]


def test_an_id_is_its_senders_alone():
    venue = declared("protobuf", "S", sender="CLRFR")
    assert "ID 100 was not known" in sent(venue, _PROTOBUF).text
    assert venue.ask("CLRFR", "schema", participant="ABCFR", withdrawn=True).codes == [
        "not_authorized"
    ]
    assert venue.ask("NEWCO", "schema", schema_id=1, format="protobuf").codes == [
        "unknown_participant"
    ]


def test_a_meaning_changes_only_after_a_withdrawal():
    venue, own = declared("avro", "trade"), record("Trade", **OWN)
    venue.restarting = True
    venue.open_day(f"{MONDAY} 10:00", TODAY)
    again = avro_declaration(json.dumps(typed.AVRO["trade"] | {"doc": "new"}, indent=1), _AVRO_ID)
    assert venue.control("ABCFR", "schema", **again)["note"] == "the ID has this meaning already"
    assert venue.ask("ABCFR", "schema", **avro_declaration(own, _AVRO_ID)).codes == ["wrong_state"]
    assert sent(venue, _AVRO)["trade"]["id"] == "T1"

    venue.at(f"{MONDAY} 10:01").control("ABCFR", "schema", schema_id=_AVRO_ID, withdrawn=True)
    refused = sent(venue, written("avro", TRADE | {"id": "T2"}))
    assert (refused["id"], "was withdrawn" in refused.text) == ("T2", True)
    venue.at(f"{MONDAY} 10:02").control("ABCFR", "schema", **avro_declaration(own, _AVRO_ID))
    assert sent(venue, typed.avro(own, DATUM | {"id": "T2"}, _AVRO_ID))["trade"]["id"] == "T2"
    # One that has waited keeps the meaning of its own time.
    late = sent(venue.at(f"{MONDAY} 10:00"), written("avro", TRADE | {"id": "T3"}))
    assert late["trade"]["id"] == "T3"


def test_a_firm_at_its_cap_can_make_room_and_withdrawn_ids_are_forgotten():
    venue = Venue()
    for number in range(capacity.SCHEMA_IDS):
        venue.control("ABCFR", "schema", schema_id=number, format="protobuf")
    full = venue.ask("ABCFR", "schema", schema_id=900, format="protobuf")
    assert (full.codes, "withdrawn" in full.text) == (["capacity_exceeded"], True)
    venue.control("ABCFR", "schema", schema_id=0, format="protobuf")
    for number in range(100):
        venue.control("ABCFR", "schema", schema_id=number, withdrawn=True)
        venue.control("ABCFR", "schema", schema_id=900 + number, format="protobuf")
    assert sent(venue, _PROTOBUF).status == "pending"
    assert len(venue.engine._store.tables["schema_ids", "", ""]) == 250
    venue.control(OPERATOR, "schema", participant="ABCFR", withdrawn=True)
    assert sent(venue, written("protobuf", TRADE | {"id": "T2"})).codes == ["malformed"]
