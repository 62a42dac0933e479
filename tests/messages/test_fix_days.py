"""A FIX report is carried out on its own business day, and once."""

import pytest

from tests.messages.fix_samples import CONFIRM, ENTRY, REF, as_json, framed
from tests.messages.test_fix_tags import WHOLE, refusal_of, trusting

DECLINE = f"35=AE|571=D1|856=3|881={REF}|"


@pytest.mark.parametrize(
    ("tags", "day"),
    [
        ("", None),
        ("60=20170727-08:00:00|43=N|", None),
        ("75=20170728|60=20170727-08:00:00|", "2017-07-28"),
        ("715=20170728|", "2017-07-28"),
        ("43=Y|75=20170728|122=20170731-08:00:00|", "2017-07-28"),
        ("43=Y|75=20170731|122=20170728-08:00:00|", "2017-07-28"),
        ("43=Y|122=20170728-08:00:00.123456|60=20170727-08:00:00|", "2017-07-28"),
        ("43=Y|60=20170728-08:00:00|", "2017-07-28"),
        ("97=Y|60=20170728-08:00:00|", "2017-07-28"),
        ("1352=Y|60=20170728-08:00:00|", "2017-07-28"),
        ("97=Y|75=20170731|60=20170728-08:00:00|", "2017-07-28"),
        ("97=Y|43=Y|122=20170731-08:00:00|60=20170728-08:00:00|", "2017-07-28"),
        # Frankfurt is two hours ahead of UTC in summer, and one in winter.
        ("43=Y|122=20170727-21:59:59|", "2017-07-27"),
        ("43=Y|122=20170727-22:00:00|", "2017-07-28"),
        ("43=Y|122=20170126-22:59:60|", "2017-01-26"),
        ("43=Y|122=20170126-23:00:00|", "2017-01-27"),
    ],
)
def test_the_day_of_an_entry(tags, day):
    assert as_json(tags + ENTRY).get("business_date") == day


@pytest.mark.parametrize(
    ("tags", "tag"),
    [
        ("43=y|", 43),
        ("75=2017-07-28|", 75),
        ("75=20170231|", 75),
        ("75=20170728|715=20170731|", 715),
        ("43=Y|122=20170728|", 122),
        ("43=Y|122=99991231-23:59:59|", 122),
    ],
)
def test_a_day_that_cannot_be_told(tags, tag):
    assert f"FIX tag {tag} " in refusal_of(tags + ENTRY)


def test_a_follow_up_is_of_its_trades_day_unless_it_declines_a_give_up():
    assert as_json(CONFIRM + "75=20170728|", "DEFLO")["business_date"] == "2017-07-28"
    assert "tag 75 " in refusal_of(f"35=AE|571=X1|856=6|881={REF}|75=20170731|")
    for date in ("20170728", "20170731"):
        later = as_json(f"52=20170731-08:00:00|{DECLINE}75={date}|")
        assert (later["business_date"], later["trade_ref"]) == ("2017-07-31", REF)
    by_id = "35=AE|571=D1|856=3|572=T1|55=FDAX|1125=20170728|75=20170731|"
    assert as_json(by_id)["trade_ref"] == REF


@pytest.mark.parametrize(
    ("first", "again"),
    [
        ("75=20170728|", "75=20170728|"),
        ("75=20170728|", "43=Y|122=20170728-08:00:00|75=20170728|"),
        ("", "43=Y|122=20170728-08:00:00|"),
        ("", "97=Y|60=20170728-08:00:00|"),
    ],
)
def test_a_report_that_is_sent_again_is_booked_once(first, again):
    venue = trusting()
    assert venue.send("ABCFR", framed(first + WHOLE))[0].status == "accepted"
    for day in ("2017-07-28", "2017-07-31"):
        venue.at(f"{day} 11:00")
        (answer,) = venue.send("ABCFR", framed(again + WHOLE))
        assert (answer.status, answer["outcome"]) == ("duplicate", "accepted")
    (unseen,) = venue.send("ABCFR", framed(again + WHOLE.replace("=T1", "=T2")))
    assert unseen.status == "rejected"
    assert "2017-07-28" in unseen.text
    assert venue.usage("ABCFR") == (0, 0)


FRIDAY = "20170728-08:00:00"


@pytest.mark.parametrize(
    "again",
    [
        f"52={FRIDAY}|",
        f"52=20170731-09:00:00|60={FRIDAY}|",
        f"122={FRIDAY}|75=20170731|",
        f"570=Y|75=20170731|60={FRIDAY}|",
        f"97=Y|75=20170731|60={FRIDAY}|",
    ],
)
def test_any_timestamp_of_fridays_report_shows_that_it_is_fridays(again):
    venue = trusting()
    assert venue.send("ABCFR", framed(f"52={FRIDAY}|60={FRIDAY}|" + WHOLE))[0].status == "accepted"
    venue.open_day("2017-07-31 11:00", "2017-07-28")
    (answer,) = venue.send("ABCFR", framed(again + WHOLE))
    assert (answer.status, answer["trade_status"]) == ("duplicate", "accepted")
    assert venue.usage("ABCFR") == (0, 0)


def test_an_old_timestamp_does_not_bar_a_new_trade_with_a_used_id():
    venue = trusting()
    venue.send("ABCFR", framed(WHOLE))
    venue.open_day("2017-07-31 11:00", "2017-07-28")
    other = f"52={FRIDAY}|" + WHOLE.replace("32=250", "32=300")
    assert venue.send("ABCFR", framed(other))[0].status == "accepted"


@pytest.mark.parametrize("again", ["97=Y|60=20170727-20:00:00|", f"43=Y|52={FRIDAY}|"])
def test_a_resend_that_does_not_show_today_is_still_todays_duplicate(again):
    venue = trusting()
    (unseen,) = venue.send("ABCFR", framed(again + WHOLE))
    assert unseen.status == "rejected"
    assert venue.send("ABCFR", framed(WHOLE))[0].status == "accepted"
    (answer,) = venue.send("ABCFR", framed(again + WHOLE))
    assert (answer.status, answer["trade_status"]) == ("duplicate", "accepted")
    assert venue.usage("ABCFR") == (250, 0)
