"""The cycles against Eurex Clearing's settlement price file of 3 June 2015."""

from collections import defaultdict
from datetime import date
from zipfile import ZipFile

import pytest

from gateway.reference.calendar import Calendar, home_market
from gateway.reference.catalogue import catalogue
from gateway.reference.expiries import expiries_on, final_settlement_day

DAY = date(2015, 6, 3)


@pytest.fixture(scope="module")
def real(data_dir):
    """By shipped product and contract month, the day on which the contract settles."""
    with ZipFile(data_dir / "eurex-2015-06-03" / "00stlpricepubli20150603eodx.zip") as archive:
        lines = archive.read(archive.namelist()[0]).decode("latin-1").splitlines()
    found, product = defaultdict(dict), None
    for kind, *cells in (line.split(";") for line in lines if line[:1] in "PE"):
        if kind == "P":
            product = cells[0]
        elif product in catalogue() and cells[0]:
            year, month, *ends = map(int, cells[:5])
            found[product][f"{2000 + year}-{month:02}"] = date(2000 + ends[0], *ends[1:])
    return found


def computed(name):
    product, calendar = catalogue()[name], Calendar(home=home_market(name, None))
    return {
        expiry: final_settlement_day(product, expiry, last_day, calendar)
        for expiry, last_day in expiries_on(product, DAY, calendar).items()
        if len(expiry) == len("YYYY-MM")
    }


def test_the_cycles_give_the_files_days_with_the_documented_exceptions(real):
    assert {name for name in real if not catalogue()[name].cycle} == {"FEO1", "FLIC"}
    cycles = {name: computed(name) for name in real if catalogue()[name].cycle}
    pairs = [(name, expiry) for name in cycles for expiry in real[name]]
    differing = {pair for pair in pairs if cycles[pair[0]].get(pair[1]) != real[pair[0]][pair[1]]}
    assert (len(cycles), len(pairs)) == (142, 863)
    assert differing == set()
    assert {name for name in cycles if cycles[name].keys() - real[name].keys()} == {"FEU3"}


def test_only_swiss_options_and_msci_japan_end_before_the_files_day(real):
    early = {
        name
        for name, days in real.items()
        if (last_day := expiries_on(catalogue()[name], DAY, Calendar()).get("2015-09"))
        and last_day < days["2015-09"]
    }
    # FSMI trades on that day until 09:00 (Contract Specifications 1.3.4).
    assert early == {"OSMI", "OSLI", "OSMM", "FMJP"}
