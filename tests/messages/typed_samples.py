"""A firm's own Avro schema of a trade, and venues that know schemas."""

from tests.support import typed
from tests.support.kit import BLOCK, Venue, message

TRADE = message("trade", id="T1", **BLOCK)


def record(name, /, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def enum(name, *symbols):
    return {"type": "enum", "name": name, "symbols": list(symbols)}


SIDE = record(
    "Party",
    account=["string", "null"],
    participant="string",
    trader=["string", "null"],
    open_close=["null", enum("OC", "CLOSE", "OPEN")],
)
OWN = {
    "quantity": "int",
    "seller": SIDE,
    "buyer": "Party",
    "price": "string",
    "id": "string",
    "facility": "string",
    "product": "string",
    "expiry": "string",
}
DATUM = BLOCK | {"id": "T1", "buyer": BLOCK["buyer"] | {"open_close": "OPEN"}}


def declared(format_, *kinds, sender="ABCFR"):
    venue = Venue()
    for kind in kinds:
        assert venue.send(sender, typed.declaration(format_, kind, id=kind))[0].status == "applied"
    return venue


def sent(venue, value, sender="ABCFR", channel="entries"):
    (answer,) = (each for each in venue.send(sender, value, channel=channel) if each.status)
    return answer
