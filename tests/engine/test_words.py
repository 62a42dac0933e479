"""No decision depends on the words of a refusal.

Run as a module, it decides some days and prints all that came out but those words.
"""

import json
import subprocess
import sys
from importlib import util

import pytest

from tests.support import release

# Every reason is made through this class, whoever words it. With all words the same, no two can
# be told apart by them.
FIELD = "    participant: str | None = None\n"
REWORDING = """
    def __post_init__(self):
        from msgspec.structs import force_setattr

        force_setattr(self, "message", "no")
        force_setattr(self, "rule", "none")
"""


def reword():
    spec = util.find_spec("gateway.messages.reasons")
    source = spec.loader.get_source(spec.name)
    assert source.count(FIELD) == 1
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    exec(source.replace(FIELD, FIELD + REWORDING), vars(module))


def overridden_trades():
    """Each kind of waiver beside each kind of fault, also once the override is narrowed."""
    from tests.support import kit

    leg = {"futures_leg": kit.FUTURES_LEG | {"price": 15000}}
    faults = [{"price": 900}, leg, leg | {"price": 900}, {"quantity": 499}, {"quantity": 700}]
    waive = ["limit_exceeded", "below_minimum_size", "price_outside_interval"]
    for fault in faults:
        for limited_by in (kit.OPERATOR, "CLRFR", "ABCFR"):
            for before, after in ((None, None), (15000, 15000), (15000, None)):
                venue = kit.Venue()
                venue.restarting = True
                venue.control(limited_by, "limit", participant="ABCFR", max_quantity=600)
                granted = {"trade_ref": "20170728:ODAX:ABCFR:T", "max_quantity": 700}
                granted |= {"until": "2017-07-28T12:00:00Z", "reason": "agreed", "waive": waive}
                venue.control(kit.OPERATOR, "trade_override", leg_price=before, **granted)
                entry = venue.enter(kit.VOLATILITY_STRATEGY | fault, id="T")
                venue.control(kit.OPERATOR, "trade_override", leg_price=after, **granted)
                yield from (entry, venue.confirm(entry.ref))


def decide():
    from tests.support.kit import Answer
    from tests.support.random_day import random_days

    days = (Answer(each) for seed in (0, 1) for step in random_days(seed)[1] for each in step)
    return [[answer, answer.reports] for answer in (*overridden_trades(), *days)]


def without_words(fields):
    for name in fields.keys() & {"reasons", "waived"}:
        fields[name] = sorted({(r["code"], r.get("participant", "")) for r in fields[name]})
    return fields


def printed(python, *options):
    command = [python, "-m", __name__, *options]
    return subprocess.check_output(command, cwd=release.ROOT, timeout=200)


@pytest.mark.slow
@pytest.mark.parametrize("version", [None, "1.1.0"], ids=["this tree", "1.1.0 reads the words"])
def test_rewording_every_refusal(version):
    python = release.python(release.COMMITS[version]) if version else sys.executable
    usual, reworded = printed(python), printed(python, "reworded")
    assert b"above the upper limit" in usual and b"above the upper limit" not in reworded
    usual, reworded = (json.loads(each, object_hook=without_words) for each in (usual, reworded))
    assert len({code for answer, _ in usual for code, _ in answer.get("reasons", ())}) > 20
    assert (usual == reworded) == (version is None)


if __name__ == "__main__":
    if sys.argv[1:]:
        reword()
    json.dump(decide(), sys.stdout)
