"""A tag that describes the product, the firm or the trade must describe it rightly."""

import pytest

from tests.messages.fix_samples import CONFIRM, ENTRY, framed
from tests.messages.test_fix_tags import CANCEL, WHOLE, trusting

OWN_PARTIES = "453=2|448=ABCFR|447=D|452=1|"


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("231=25.0", "231=5"),
        ("15=EUR", "15=USD"),
        ("1193=C", "1193=P"),
        ("461=FFICSX", "461=FFIPSX"),
        ("48=FDAX SI 20170915|22=8", "48=FDXM|22=8"),
        ("667=201709", "667=201712"),
        ("1=A1", "1=P1"),
        ("77=O", "77=C"),
        ("1009=250", "1009=100"),
        ("448=DEFLO|452=17", "448=GHIPA|452=17"),
        ("1117=DEFLO|1119=17", "1117=GHIPA|1119=17"),
    ],
)
def test_an_entry_is_refused_for_a_tag_that_contradicts_it(right, wrong):
    venue = trusting()
    (refused,) = venue.send("ABCFR", framed(f"{wrong}|{WHOLE}"))
    assert refused.status == "rejected"
    assert f"FIX tag {wrong.partition('=')[0]} " in refused.text
    assert venue.send("ABCFR", framed(f"{right}|{WHOLE}"))[0].status == "accepted"


@pytest.mark.parametrize("tags", ["1194=1|201=1|", "461=OCAICS|"])
def test_a_european_option_is_not_booked_as_an_american_one(tags):
    call = WHOLE.replace("55=FDAX", "55=ODAX|202=12200")
    (refused,) = trusting().send("ABCFR", framed(tags + call))
    assert "says american, and ODAX has exercise european" in refused.text


@pytest.mark.parametrize(
    ("clearer", "status"), [("CLRFR", "accepted"), ("CLRLO", "rejected"), ("BANK7", "accepted")]
)
def test_the_clearing_firm_is_not_another_member(clearer, status):
    named = WHOLE.replace(OWN_PARTIES, f"{OWN_PARTIES}448={clearer}|452=4|".replace("=2|", "=3|"))
    assert trusting().send("ABCFR", framed(named))[0].status == status


def test_a_confirmation_is_held_to_its_trades_product():
    venue = trusting()
    venue.send("ABCFR", framed(ENTRY))
    (refused,) = venue.send("DEFLO", framed("15=USD|" + CONFIRM))
    assert "FDAX has currency EUR" in refused.text
    assert venue.send("DEFLO", framed("167=FUT|15=EUR|" + CONFIRM))[0].status == "accepted"


def test_a_cancel_of_a_part_asks_for_no_reversal():
    venue = trusting()
    venue.send("ABCFR", framed(WHOLE))
    for terms in ("32=100|", "31=12201|"):
        (refused,) = venue.send("ABCFR", framed(CANCEL + terms))
        assert (refused.status, refused.codes) == ("rejected", ["terms_differ"])
    (stranger,) = venue.send("GHIPA", framed(CANCEL + "32=100|"))
    assert "250" not in stranger.text
    assert venue.send("ABCFR", framed(CANCEL + "32=250|31=12200.50|"))[0].status == "pending"
