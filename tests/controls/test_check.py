"""A dry run of a trade."""

import pytest

from tests.support.clearing import as_reported
from tests.support.kit import EVERY_KIND, Venue, side

CHECKED = EVERY_KIND | {"refused": {"price": 13000}, "in-house": {"seller": side("ABCFR")}}


@pytest.mark.parametrize("name", CHECKED)
def test_a_check_gives_the_decision_to_the_sender_and_changes_nothing(name):
    venue, terms = Venue(), CHECKED[name]
    before = list(venue.engine.snapshot())
    check = venue.check(terms, id="T1")
    assert list(venue.engine.snapshot()) == before
    assert (check.status, check.home, list(check.reports)) == ("checked", "events", ["ABCFR"])
    entry = venue.enter(terms, id="T1")
    others = {"in-house": None, "multilateral": ["DEFLO", "GHIPA"]}.get(name, ["DEFLO"])
    assert check.pop("unchecked", None) == others
    checked = {"status": "checked", "outcome": entry.status, "request": "check"}
    assert check == as_reported(entry) | checked
