"""`send` and `run --simulation` against `replay`."""

from tests.service.day import (
    DAY,
    MORNING,
    at,
    comparable,
    published,
    replayed,
    run_to_end,
    scripted_day,
    simulated,
    verdicts,
)
from tests.support.script import FIRMS, confirm, control, market_trade, trade


def test_a_running_service_decides_as_replay_does_although_lines_share_a_time(venue):
    lines = scripted_day(rounds=150, trades=40, lines_per_ms=500)
    venue.init(*FIRMS, shards=2, simulation=True)
    venue.run()
    assert venue.command("send", venue.write(lines)).returncode == 0
    venue.catch_up()
    outputs = published(venue)
    assert {"accepted", "rejected", "pending", "applied"} <= {o.get("status") for o in outputs}
    assert comparable(outputs) == comparable(replayed(venue, lines))


def test_a_restart_in_mid_day_keeps_ranges_limits_stops_and_pending_trades(venue):
    simulated(venue)
    waiting, forgotten = trade("P1", pending=True), trade("P2", pending=True)
    limit = control("limit", "L", "GHIPA", product="FDAX", max_quantity=5)
    stop = control("stop", "S", "JKLAM")
    venue.send(at(MORNING, market_trade(1020), limit, stop, waiting, forgotten))
    run_to_end(venue)
    after = [trade("range", price=1020), trade("limit", "GHIPA"), trade("stop", "JKLAM")]
    venue.send(at("2017-07-28T08:20:00Z", *after, confirm("C1", waiting, DAY)))
    venue.send(at("2017-07-28T08:31:00Z", confirm("C2", forgotten, DAY)))
    run_to_end(venue)
    assert verdicts(venue) == {
        "L": "applied",
        "S": "applied",
        "P1": "pending",
        "P2": "pending",
        "range": "accepted",
        "limit": "limit_exceeded",
        "stop": "participant_stopped",
        "C1": "accepted",
        "C2": "ratification_expired",
    }


def test_sigterm_under_load_commits_the_batch_in_flight_and_logs_json(venue):
    lines = scripted_day(rounds=20, trades=500)
    venue.init(*FIRMS, simulation=True)
    venue.send(lines)
    service = venue.run()
    assert service.stop() == 0
    events = [event["event"] for event in service.events()]
    assert len(events) == len(service.log.read_text().splitlines())
    assert events[-2:] == ["shard_released", "stopped"] and "shard_failed" not in events
    run_to_end(venue)
    assert verdicts(venue).keys() == {line["id"] for line in lines if "id" in line}


def test_intervals_are_published_conflated(venue):
    simulated(venue)
    venue.send(at(MORNING, *(market_trade(price) for price in range(1001, 2000))))
    run_to_end(venue)
    updates = [
        u for u in venue.read("intervals") if (u["product"], u["expiry"]) == ("FDAX", "2099-12")
    ]
    assert updates[-1]["interval"]["high"] == "2002.998"
    assert len(updates) < 100
