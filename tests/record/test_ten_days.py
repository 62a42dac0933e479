"""Ten days through the service, into records whose updates are killed at random.

RECORD_SEEDS=20 plays more.
"""

import json
import os
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing
from random import Random

import pytest

from gateway.cli.main import main
from gateway.cli.risk.export import as_listed
from gateway.client.sender import Sender
from gateway.messages.clock import format_time
from gateway.messages.codec import encode
from gateway.tools.record.past import limits_as_of
from gateway.tools.record.record import Record
from tests.conftest import ROOT
from tests.record.days import DATES, NEWCOMER, READERS, TenDays
from tests.support.kafka.venue import complete
from tests.support.kit import OPERATOR
from tests.support.random_day import FIRMS

SEEDS = range(int(os.environ.get("RECORD_SEEDS", "1")))
HOMES = ("accepted", "rejected", "events")


def sides(trade):
    for name, key in (("buy", "buyer"), ("sell", "seller")):
        yield from ((name, *each) for each in enumerate(trade.get(f"{key}s") or [trade[key]]))


def standing(accepted):
    """As clearing books `otc.accepted`: each side, with the firms that may know of it."""
    book = {}
    for decision in accepted:
        ref, trade, moved = decision["trade_ref"], decision["trade"], decision.get("transfer")
        for name, place, side in sides(trade):
            if decision["status"] == "reversed":
                del book[ref, name, place]
            elif not moved or (moved["side"], moved["index"]) == (name, place):
                terms = side["account"], side.get("quantity", trade["quantity"]), trade["price"]
                readers = side["participant"], side["clearing_member"], OPERATOR
                book[ref, name, place] = (ref, name, side["participant"], *terms), readers
    return book.values()


def what_happened(published):
    found = Counter()
    for each in published:
        found[each.get("request") or each.get("cause"), each.get("status")] += 1
        for change in each.get("changes", ()):
            found[change["field"], "changed"] += "old" in change and "new" in change
    return +found


@pytest.mark.parametrize("seed", SEEDS)
def test_limits_and_trades_are_as_they_were(venue, tmp_path, capsys, seed):
    async def send():
        async with Sender.open(venue.connection) as sender:
            await sender.send(days.steps)

    def listed(*words):
        code, (out, err) = main([*words, "--json"]), capsys.readouterr()
        assert code == 0, err
        return [*map(json.loads, out.splitlines())]

    days = TenDays(seed)
    venue.init(
        *{NEWCOMER, *FIRMS, *(step.sender for step in days.steps)} - {OPERATOR},
        shards=2,
        simulation=True,
    )
    complete(send())
    venue.run()
    venue.catch_up()
    topics = {name: venue.records(name) for name in (*HOMES, *(f"reports.{r}" for r in READERS))}
    published = {home: [json.loads(each.value) for each in topics[home]] for home in HOMES}
    assert what_happened(each for home in HOMES for each in published[home]).keys() >= {
        ("raise_ended", None), ("limit", None), ("limit", "pending"), ("approve", "applied"),
        ("approve", "rejected"), ("clearing_member", "changed"), ("cancel", "reversed"),
        ("bust", "reversed"), ("approve_give_up", "transferred"),
    }  # fmt: skip

    where = venue.connection.bootstrap, venue.topics.prefix
    killing = [sys.executable, "-m", "tests.record.killed", str(seed), *where, tmp_path, *READERS]
    assert int(subprocess.check_output(killing, cwd=ROOT, timeout=200)) >= 8

    moments = Random(seed).sample(days.moments, 200)
    for reader in READERS:
        own = ("--firm", reader, "--record", str(tmp_path / reader))
        online = (*own, "--bootstrap", where[0], "--prefix", where[1])
        sources = HOMES if reader == OPERATOR else [f"reports.{reader}"]
        values = (each.value.decode() for name in sources for each in topics[name])
        with closing(sqlite3.connect(tmp_path / reader)) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            kept = db.execute("SELECT body FROM decisions UNION ALL SELECT body FROM notices")
            assert Counter(body for (body,) in kept) == Counter(
                value for value in values if '"request":"check"' not in value
            )
            columns = "trade_ref, side, participant, account, quantity, price"
            in_view = Counter(db.execute(f"SELECT {columns} FROM trades"))

        booked = Counter(
            side for side, readers in standing(published["accepted"]) if reader in readers
        )
        lines = listed("history", *online, "--trades", "--from", DATES[0], "--to", DATES[-1])
        stand = (each for each in lines if each["status"] == "standing")
        assert (
            Counter(tuple(each[name] for name in columns.split(", ")) for each in stand) == booked
        )
        assert in_view == booked
        assert len(lines) > booked.total() > 20

        # Its query comes after all the moments.
        time_ms, asked = moments[0]
        rows = listed("limits", *online, "--as-of", format_time(time_ms))
        assert {row["participant"]: row["limits"] for row in rows} == asked[reader]
        with Record(tmp_path / reader) as record:
            for time_ms, asked in moments:
                past = limits_as_of(record, time_ms)
                found = {firm: as_listed(limits) for firm, limits in past.firms.items()}
                assert (json.loads(encode(found)), past.doubts) == (asked[reader], {})
        assert listed("history", *online, "--from", DATES[0])
