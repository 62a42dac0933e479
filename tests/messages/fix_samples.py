"""FIX messages for tests, written with `|` for the field separator."""

import json

from gateway.messages.formats.fix import report as fix
from gateway.messages.formats.json import decode
from tests.support.costly import framed

REF = "20170728:FDAX:ABCFR:T1"
BUYER = "54=1|453=2|448=ABCFR|447=D|452=1|448=TRD001|452=12|1=A1|77=O|"
SELLER = "54=2|453=1|448=DEFLO|452=1|"
TERMS = "828=1|55=FDAX|200=201709|31=12200.5|32=250|"
ENTRY = f"35=AE|571=T1|{TERMS}552=2|{BUYER}{SELLER}"
OWN_SIDE = "54=2|453=2|448=DEFLO|452=1|448=TRD007|452=12|1=P1|77=C|"
CONFIRM = f"35=AE|571=C1|856=2|881={REF}|552=1|{OWN_SIDE}"


def as_json(body, sender="ABCFR"):
    value = fix.to_json(framed(body), sender)
    decode(value)
    return json.loads(value)
