"""A FIX tag is read, changes nothing, or refuses its report."""

import json
import os
import zipfile
from xml.etree import ElementTree

import pytest

from gateway.messages.formats.fix import report as fix
from gateway.messages.formats.fix.fields import Tag
from gateway.messages.formats.fix.harmless import HARMLESS_TAGS, LEG_TAGS
from gateway.messages.reasons import Refusal
from gateway.tools.local.apache import classpath, has_java_and_maven
from tests.conftest import require
from tests.messages.fix_samples import BUYER, CONFIRM, ENTRY, OWN_SIDE, REF, SELLER, as_json, framed
from tests.support import kit

CANCEL = f"35=AE|571=X1|856=6|881={REF}|"
CALL = ENTRY.replace("55=FDAX", "55=ODAX") + "202=12200|"
WHOLE = ENTRY.replace(SELLER, OWN_SIDE)


def refusal_of(body, sender="ABCFR"):
    with pytest.raises(Refusal) as raised:
        fix.to_json(framed(body), sender)
    assert raised.value.reason.code == "malformed"
    return raised.value.reason.message


def trusting():
    venue = kit.Venue()
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve="*")
    return venue


REFUSED = """
    150=H 150=G 150=4 150=8 39=4 20=1 939=1 572=T0 881=x 19=E1 1126=T0 1125=20170727 378=4
    442=2 442=3 752=2 555=2 600=FDAX 824=L1 762=Calendar 167=MLEG 167=CS 167=OPT 461=OCXXXX
    461=FMXXSX 461=ESXXXX 461=FFICNX 1244=X 65=WI 205=15 1482=3 1483=1 1199=13000 232=1 233=X
    78=1 79=A2 80=100 70=AL1 826=1 81=3 577=10 577=7 439=GHIPA 1123=5 830=X 829=1 855=3 1008=1
    797=Y 1015=1 423=6 423=9 218=5 854=0 819=1 430=1 63=6 775=1 753=1 708=100 1158=1 1009=100
    879=100 307={} 1119=14 1119=38 2489=P1 40212=1 4999=x
"""


@pytest.mark.parametrize("field", REFUSED.split())
def test_a_tag_that_cannot_be_honoured_is_named(field):
    assert f"FIX tag {field.partition('=')[0]} " in refusal_of(f"{ENTRY}{field}|")


@pytest.mark.parametrize("role", ["14", "014", "40", "47", "48", "80", "95", "96", "97", "98", "x"])
@pytest.mark.parametrize("body", [ENTRY, CONFIRM, CANCEL])
def test_a_give_up_role_is_refused_in_any_report(body, role):
    assert "FIX tag 452 " in refusal_of(f"{body}448=GHIPA|447=N|452={role}|", "DEFLO")


def test_what_engines_usually_send_changes_nothing():
    head = "34=7|50=DESK|56=GATEWAY|57=OTC|115=HUB|43=N|97=N|1128=9|52=20170728-08:00:00|"
    trade = "17=E1|150=F|39=2|570=N|487=0|856=0|1003=7|60=20170728-08:00:00|30=XEUR|6=12200.5|"
    product = "48=DE0008469594|22=4|167=FUT|461=FFICSX|207=XEUR|231=25|15=EUR|1193=C|1244=N|"
    plain = "442=1|555=0|423=2|854=1|63=0|64=20170731|797=N|1123=2|711=1|311=DAX|307=index|"
    side = "37=NONE|528=A|582=1|12=5|13=3|78=0|826=0|81=0|576=1|577=0|752=1|1009=250|2667=0|"
    parties = "448=CLRFR|452=4|448=77|447=P|452=3|448=9|452=122|2376=24|448=X|452=4001|"
    own = "5000=a|9999=b|20001=c|100001=d|"
    body = head + ENTRY.replace("552=", f"{trade}{product}{plain}552=") + side + parties + own
    assert as_json(body) == as_json(ENTRY)


def test_a_cancel_or_a_correction_by_exec_type_alone_books_nothing():
    venue = trusting()
    assert venue.send("ABCFR", framed(WHOLE))[0].status == "accepted"
    for number, tags in enumerate(["150=H|572=T1|", "150=G|572=T1|", "572=T1|", "150=H|"], 2):
        (answer,) = venue.send("ABCFR", framed(WHOLE.replace("=T1", f"=T{number}") + tags))
        assert (answer["id"], answer.status) == (f"T{number}", "rejected")
    assert venue.usage("ABCFR") == (250, 0)


def test_exec_type_must_fit_the_request():
    assert as_json(CANCEL + "150=H|") == as_json(CANCEL)
    assert as_json(f"{ENTRY}856=5|881={REF}|150=G|")["type"] == "change"
    assert "tag 150 " in refusal_of(CANCEL + "150=G|")
    assert "tag 150 " in refusal_of(CONFIRM + "150=H|", "DEFLO")


def test_a_cancel_may_repeat_a_strategy_but_not_name_one_leg_or_two_trades():
    assert as_json(CANCEL + "167=MLEG|442=3|555=2|600=FDAX|624=1|600=FDAX|624=2|") == as_json(
        CANCEL
    )
    assert "tag 442 " in refusal_of(CANCEL + "442=2|")
    assert "tag 572 " in refusal_of(f"{CANCEL}572={REF}0|")


def test_the_cfi_code_and_the_security_type():
    assert as_json(CALL + "461=OCEICS|167=OPT|") == as_json(CALL + "201=1|")
    assert as_json(CALL + "461=OPXXXX|")["put_call"] == "put"
    assert as_json(CALL + "461=OCASPN|206=1|")["version"] == 1
    for tags in ("201=0|461=OCXXXX|", "201=1|461=FXXXXX|", "461=OCEICN|"):
        assert "tag 461 " in refusal_of(CALL + tags)
    assert "tag 167 " in refusal_of(CALL + "201=1|167=FUT|")


def test_a_flexible_contract_is_entered_and_confirmed_as_one():
    venue, terms = kit.Venue(), "1244=Y|1193=C|541=20170823|"
    (entry,) = venue.send("ABCFR", framed(ENTRY.replace("200=201709|", terms)))
    booked = [entry["trade"][name] for name in ("facility", "settlement_type", "expiry")]
    assert (entry.status, booked) == ("pending", ["flexible", "cash", "2017-08-23"])
    other = CONFIRM.replace("=C1", "=C0") + terms.replace("=C", "=P")
    assert venue.send("DEFLO", framed(other))[0].codes == ["terms_differ"]
    assert venue.send("DEFLO", framed(f"{CONFIRM}828=1|{terms}"))[0].status == "accepted"
    assert as_json(f"{CALL}201=1|1244=Y|1193=C|1194=1|")["exercise"] == "american"
    assert "tag 1193 " in refusal_of(ENTRY + "1244=Y|")
    assert "tag 1244 " in refusal_of(ENTRY.replace("828=1|", "828=12|1244=Y|"))


def test_leading_zeros():
    body = f"{CALL}201=1|856=0|487=0|442=1|1903=U|1906=0|"
    padded = body
    for tag in (828, 552, 452, 201, 856, 487, 442, 1906):
        padded = padded.replace(f"|{tag}=", f"|{tag}=00")
    assert as_json(padded) == as_json(body)
    assert as_json(ENTRY.replace("571=T1", "571=007"))["id"] == "007"


@pytest.mark.parametrize("terms", [kit.EFP, kit.EFPI])
def test_the_cash_side_says_which_efp_is_meant(terms):
    body = ENTRY.replace("828=1|", f"828=2|307={json.dumps(terms['cash'])}|")
    assert as_json(body)["facility"] == terms["facility"]


def test_a_short_code_beside_the_trader():
    code = "448=4711|447=P|452=12|2376=24|"
    for buyer in (BUYER + code, BUYER.replace("448=TRD001", f"{code}448=TRD001")):
        assert as_json(ENTRY.replace(BUYER, buyer)) == as_json(ENTRY)
    assert as_json(ENTRY.replace("448=TRD001|452=12|", code))["buyer"]["trader"] == "4711"
    assert "tag 452 " in refusal_of(ENTRY.replace(BUYER, BUYER + "448=TRD002|452=12|"))


def test_the_position_account_and_the_other_sides_settlement_location():
    assert as_json(ENTRY.replace("1=A1|", "448=A1|452=38|")) == as_json(ENTRY)
    assert "tag 1 " in refusal_of(ENTRY.replace("1=A1|", "448=P1|452=38|1=A1|"))
    assert as_json(ENTRY + "448=CBL|452=10|")["seller"]["settlement_institution"] == "CBL"


def test_text_in_utf8_or_latin1():
    def text_of(fields):
        body = CONFIRM.encode() + fields
        return json.loads(fix.to_json(framed(body.replace(b"|", b"\x01")), "DEFLO"))["text"]

    assert text_of("58=Müller €|".encode()) == "Müller €"
    assert text_of("58=Müller|".encode("latin-1")) == "Müller"
    assert text_of(f"58={'ü' * 201}|".encode()) == "ü" * 200
    assert text_of("347=UTF-8|58=Mueller|354=7|355=Müller|".encode()) == "Müller"
    assert text_of(b"347=Shift_JIS|58=a|354=2|355=\x82\xa0|") == "a"


def dictionary(version):
    """Each field's name by number, and the numbers in a TradeCaptureReport."""
    require(has_java_and_maven(), "Java and Maven")
    module = f"quickfixj-messages-{version.lower()}"
    jars = classpath(f"org.quickfixj:{module}:2.3.1").split(os.pathsep)
    with zipfile.ZipFile(next(jar for jar in jars if module in jar)) as jar:
        root = ElementTree.fromstring(jar.read(f"{version}.xml"))
    numbers = {each.get("name"): int(each.get("number")) for each in root.find("fields")}

    def within(node):
        for each in node:
            if each.tag == "component":
                yield from within(root.find(f"components/*[@name='{each.get('name')}']"))
            else:
                yield numbers[each.get("name")]
                yield from within(each)

    report = set(within(root.find("messages/*[@msgtype='AE']")))
    return {number: name for name, number in numbers.items()}, report


@pytest.mark.slow
@pytest.mark.parametrize("version", ["FIX44", "FIX50SP2"])
def test_against_the_dictionaries(version):
    names, report = dictionary(version)
    assert {tag: tag.name for tag in Tag if tag in names}.items() <= names.items()
    assert not HARMLESS_TAGS & ({*Tag} | LEG_TAGS)
    # Tags in these families always say something about the trade.
    telling = ("Leg", "Alloc", "Nested", "Stipulation", "ComplexEvent", "PosAmt", "Orig", "Flex")
    passed = {names[tag] for tag in report & HARMLESS_TAGS if names[tag].startswith(telling)}
    assert passed <= {"OrigCustOrderCapacity", "OrigOrdModTime", "FlexProductEligibilityIndicator"}
    others = report - HARMLESS_TAGS - {*Tag}
    assert len(others) > 100
    for tag in others:
        if names[tag].endswith("Len"):
            continue
        assert f"FIX tag {tag} " in refusal_of(f"{ENTRY}{tag}=1|")
