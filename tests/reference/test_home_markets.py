"""The days on which Eurex's calendar for 2025 closes Finnish and Swiss products alone."""

import pytest

from tests.support.kit import OPTION, Venue

FINNISH, SWISS = {"FFOX", "NOKF"}, {"FSMI", "CONF", "NESF", "OSM2"}


@pytest.mark.parametrize(
    ("day", "closed"),
    [
        ("01-02", SWISS),
        ("01-06", FINNISH),
        ("05-29", FINNISH | SWISS),
        ("06-09", SWISS),
        ("06-13", set()),
        ("06-20", FINNISH),
        ("08-01", SWISS),
    ],
)
def test_a_product_is_closed_with_its_home_market(day, closed):
    def refused():
        terms = {"OSM2": OPTION}
        answers = {n: venue.check(terms.get(n), product=n, expiry="2025-09") for n in names}
        return {name for name, answer in answers.items() if "outside_hours" in answer.codes}

    venue, names = Venue(time=f"2025-{day} 10:00"), {"FESX", *FINNISH, *SWISS}
    for name, group in (("NOKF", "FI01"), ("NESF", "CH01")):
        terms = {"group": group, "hours": "09:00-17:30", "cycle": "36_months"}
        venue.set("product", product=name, kind="future", **terms)
    weekly = {"asset_class": "index", "hours": "09:00-17:20", "cycle": "36_months"}
    venue.set("product", product="OSM2", kind="option", **weekly)
    assert refused() == closed
    venue.restart()
    assert refused() == closed
    venue.set("holiday", date=f"2025-{day}", open=True)
    assert refused() == set()
