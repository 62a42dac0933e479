"""A release decides a morning, and this tree takes over with all that it offered."""

import json
import re
import subprocess
import sys
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.service.day import refusal
from tests.support import kit, release
from tests.support.clearing import check_days
from tests.support.kafka.venue import until
from tests.support.kit import BLOCK, BUND, OPERATOR, SEP, message, named, side
from tests.support.soak.upgrade import upgrade

pytestmark = pytest.mark.apache


def ask(sender, kind, request_id, /, **fields):
    return message(kind, sender=sender, id=request_id, **fields)


def trade(request_id, buyer="ABCFR", seller="DEFLO", *, agreed=True, **terms):
    parties = {"buyer": side(buyer), "seller": side(seller) if agreed else named(seller)}
    return ask(buyer, "trade", request_id, **BLOCK | terms | parties)


def limit(request_id, **figures):
    return ask("CLRFR", "limit", request_id, participant="ABCFR", **figures)


def about(entry, sender, kind, request_id, product="FDAX"):
    own = side(sender, participant=None) if kind == "confirm" else {}
    return ask(sender, kind, request_id, trade_ref=f"20170728:{product}:ABCFR:{entry}", **own)


SETUP = [
    *kit.REFERENCE_DATA,
    message("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve="*"),
    *kit.market_data(),
    message("market_trade", product="FDAX", expiry=SEP, price=12500, quantity=1),
]
# Each request with its status or its reasons. Only buyers have limits, so that nothing depends on
# what a pending trade reserves for a firm that has not agreed to it.
MORNING = {
    "10:00": [
        (limit("L1", product="FDAX", max_long=1250), "applied"),
        (limit("L2", product="FGBL", max_quantity=2500), "applied"),
        (ask("CLRPA", "stop", "S1", participant="GHIPA"), "applied"),
        (ask(OPERATOR, "stop", "S2", product="ODAX"), "applied"),
        (trade("A1"), "accepted"),
        (trade("A2"), "accepted"),
        (trade("R1", "GHIPA"), "participant_stopped"),
        (trade("R2", quantity=751), "limit_exceeded"),
    ],
    "11:40": [(trade("P1", agreed=False), "pending")],
    "11:55": [
        (trade("P2", agreed=False), "pending"),
        (trade("P3", agreed=False, **BUND), "pending"),
    ],
}
AFTERNOON = {
    "12:05": [
        (trade("A1"), "duplicate"),
        (trade("A2", quantity=251), "duplicate_id"),
        # Two accepted and two pending trades of 250 leave 250 of the 1250.
        (trade("R3", quantity=251), "limit_exceeded"),
        (trade("R4", **BUND | {"quantity": 2501}), "limit_exceeded"),
        (trade("R5", "GHIPA"), "participant_stopped"),
        (trade("R6", **kit.DEEP_CALL), "product_stopped"),
        (about("P2", "DEFLO", "confirm", "C1"), "accepted"),
        (about("P3", "DEFLO", "confirm", "C2", "FGBL"), "accepted"),
    ],
    # P1's 30 minutes ended at 12:10, which gave its 250 back.
    "12:11": [
        (about("P1", "DEFLO", "confirm", "C3"), "ratification_expired"),
        (trade("A3", quantity=500), "accepted"),
        (trade("R7"), "limit_exceeded"),
        (about("A1", "ABCFR", "cancel", "X1"), "pending"),
        (about("A1", "DEFLO", "cancel", "X2"), "reversed"),
        (trade("A4"), "accepted"),
        (ask("CLRPA", "release", "S3", participant="GHIPA"), "applied"),
        # The morning's print at 12500 is the day's high, and the interval ends 0.2% above it.
        (trade("A5", "GHIPA", price="12525"), "accepted"),
        (trade("R8", "GHIPA", price="12525.5"), "price_outside_interval"),
    ],
}


def lines(requests):
    return [
        line | {"time": f"{kit.TODAY}T{time}:00+02:00"}
        for time, batch in requests.items()
        for line, _ in batch
    ]


def expected(*parts):
    return sorted((line["id"], said) for part in parts for b in part.values() for line, said in b)


def verdicts(venue):
    outputs = [each for home in ("accepted", "rejected", "events") for each in venue.read(home)]
    answers = [each for each in outputs if "id" in each and each.get("status") != "expired"]
    return sorted((each["id"], " ".join(kit.codes(each)) or each["status"]) for each in answers)


def gateway(python, venue, *words):
    command = [python, "-m", "gateway", *map(str, words)]
    done = subprocess.run(command, env=venue.env, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def decide(python, venue, messages):
    """Gives the service, still running."""
    gateway(python, venue, "send", venue.write(messages))
    service = venue.run("--simulation", "--watch", "FDAX", program=(str(python), "-m", "gateway"))
    venue.catch_up()
    return service


def metrics(service):
    def with_overview():
        return text if "gateway_limit_usage_ratio{" in (text := service.get("/metrics")) else None

    families = list(text_string_to_metric_families(until(with_overview, "the risk metrics")))
    series = {(s.name, *sorted(s.labels)) for family in families for s in family.samples}
    return series | {(family.name, family.type) for family in families}


def test_this_tree_finishes_and_audits_a_day_that_the_release_began(venue, commit):
    old, new = release.python(commit), sys.executable
    gateway(old, venue, "init", "--simulation", "--shards", 3, "--firm", *kit.CLEARERS)
    setup = lines({"09:30": [(each, None) for each in SETUP]})
    service = decide(old, venue, setup + lines(MORNING))
    assert verdicts(venue) == expected(MORNING)
    old_metrics = metrics(service)
    assert service.stop() == 0

    assert "All equal the record" in " ".join(gateway(new, venue, "audit").split())
    assert "run `gateway init`" in refusal(venue, "--simulation")
    assert f"Created {venue.topics.shards}" in gateway(new, venue, "init")
    # The release's tools take no notice of the new topic.
    assert "All equal the record" in " ".join(gateway(old, venue, "audit").split())
    service = decide(new, venue, lines(AFTERNOON))
    assert verdicts(venue) == expected(MORNING, AFTERNOON)
    expired = [each for home in ("rejected", "events") for each in venue.read(home)]
    expired = [each["trade_ref"] for each in expired if each.get("status") == "expired"]
    assert expired == ["20170728:FDAX:ABCFR:P1"]
    assert ("gateway_decisions_total", "facility", "status") in old_metrics
    assert sorted(old_metrics - metrics(service)) == []
    assert service.stop() == 0

    midnight = message("settings", time="2017-07-29T00:00:00+02:00")
    assert decide(new, venue, [midnight]).stop() == 0
    # The release's decisions count as the first of their shards.
    decisions, counts = venue.records("accepted"), Counter()
    assert sum(b'"sequence"' not in each.value for each in decisions) == 2
    numbered = []
    for each in decisions:
        counts[each.partition] += 1
        place = {"date": kit.TODAY, "shard": each.partition, "sequence": counts[each.partition]}
        numbered.append(place | json.loads(each.value))
    check_days(numbered, closings := venue.read("days"))
    assert sum(each["decisions"] for each in closings) == len(decisions)

    audit = " ".join(gateway(new, venue, "audit", "--date", kit.TODAY).split())
    assert "All equal the record" in audit
    assert int(re.search(r"(\d+) outputs", audit)[1]) > len(expected(MORNING, AFTERNOON))
    history = json.loads(gateway(new, venue, "explain", "20170728:FDAX:ABCFR:P2", "--json"))
    # The entry, the warning that it took usage to 80% of the limit, and the confirmation.
    assert [event["reproduced"] for event in history["events"]] == [True] * 3


def test_a_rolling_upgrade_under_load_loses_and_changes_nothing(venue, commit):
    # The crash shows that the last release refuses state that it cannot read.
    broken, done = upgrade(venue, commit, rate=200, pause_s=0, crash=commit == release.LAST)
    assert broken == []
    assert all(done["sent_to"][stage] > 0 for stage in ("old", "both", "new"))
