import csv
from datetime import date, timedelta

import pytest
import QuantLib as ql

from gateway.messages.clock import local_date, local_ms, parse_time
from gateway.reference.calendar import Calendar


def test_exchange_days_equal_the_published_calendar(data_dir):
    with open(data_dir / "calendar-2014-2017.csv", encoding="utf-8") as file:
        published = {date.fromisoformat(r["Date"]): r["Status"] for r in csv.DictReader(file)}
    assert len(published) > 1200
    differences = [
        day
        for day, status in published.items()
        if Calendar().is_exchange_day(day) != (status == "Normal trading day")
    ]
    assert differences == []


def test_holidays_equal_quantlibs_eurex_calendar_until_2199():
    holidays = ql.Germany(ql.Germany.Eurex).holidayList(ql.Date(1, 1, 1970), ql.Date(30, 12, 2199))
    calendar, start = Calendar(), date(1970, 1, 1)
    days = (start + timedelta(n) for n in range((date(2199, 12, 31) - start).days))
    closed = [day for day in days if day.weekday() < 5 and not calendar.is_exchange_day(day)]
    assert closed == [day.to_date() for day in holidays]


def test_steps_skip_weekends_holidays_and_the_operators_days():
    assert Calendar().next(date(2017, 4, 13)) == date(2017, 4, 18)
    assert Calendar().previous(date(2017, 4, 18)) == date(2017, 4, 13)
    assert Calendar([date(2017, 4, 13)]).previous(date(2017, 4, 18)) == date(2017, 4, 12)


@pytest.mark.parametrize(
    ("day", "clock", "instant"),
    [
        ("2017-07-28", "08:00", "2017-07-28T06:00:00Z"),
        ("2017-01-27", "08:00", "2017-01-27T07:00:00Z"),
        ("2017-03-26", "24:00", "2017-03-26T22:00:00Z"),
        ("2017-10-29", "00:00", "2017-10-28T22:00:00Z"),
        ("2017-10-29", "24:00", "2017-10-29T23:00:00Z"),
        ("1970-01-01", "01:00", "1970-01-01T00:00:00Z"),
        ("2199-07-01", "12:00", "2199-07-01T10:00:00Z"),
    ],
)
def test_frankfurt_time_follows_summer_time(day, clock, instant):
    assert local_ms(date.fromisoformat(day), clock) == parse_time(instant)


def test_the_date_changes_at_frankfurts_midnight():
    midnight = parse_time("2017-07-28T22:00:00Z")
    assert (local_date(midnight - 1), local_date(midnight)) == (
        date(2017, 7, 28),
        date(2017, 7, 29),
    )
