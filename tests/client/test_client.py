import asyncio
import datetime as dt
from contextlib import aclosing

import pytest

from gateway.client import (
    Client,
    GatewayError,
    Limit,
    OutcomeUnknown,
    Release,
    Side,
    Stop,
    Trade,
    TradeOverride,
    price,
)
from gateway.messages.control import Query
from tests.client.conftest import open_day

FRIDAY = dt.datetime(2017, 7, 28, 8, 15, tzinfo=dt.UTC)
MONDAY = dt.datetime(2017, 7, 31, 8, 15, tzinfo=dt.UTC)
OWN = {"trader": "TRD007", "account": "A1", "open_close": "open"}


def trade(trade_id, quantity=250, product="FDAX", at="12200"):
    return Trade(
        id=trade_id, facility="block", product=product, expiry="2017-09", price=price(at),
        quantity=quantity, buyer=Side("ABCFR", **OWN), seller=Side("DEFLO"),
    )  # fmt: skip


def connect(venue, firm, **options):
    return Client.connect(venue.connection, firm, **{"timeout_s": 60} | options)


def codes(decision):
    return [reason.code for reason in decision.reasons]


async def test_a_trade_from_check_to_give_up(day):
    async with (
        connect(day, "ABCFR") as buyer,
        connect(day, "DEFLO") as seller,
        connect(day, "GHIPA") as taker,
        connect(day, "CLRFR") as giver_clearer,
        connect(day, "CLRPA") as taker_clearer,
    ):
        assert (await buyer.check(trade("T1"))).outcome == "pending"
        ref = (await buyer.submit(trade("T1"))).trade_ref
        assert ref == "20170728:FDAX:ABCFR:T1"
        assert (await buyer.change(ref, trade("T1b", 300))).revision == 2
        # The buyer's id: the report of this confirmation must not answer the buyer.
        confirmed = await seller.confirm(ref, id="T1", revision=2, quantity=300, **OWN)
        assert (confirmed.status, confirmed.trade.buyer.trader) == ("accepted", None)
        assert (await buyer.give_up(ref, "GHIPA")).status == "pending"
        await taker.take_up(ref, trader="TRD009", account="A1")
        await giver_clearer.approve_give_up(ref)
        assert (await taker_clearer.approve_give_up(ref)).status == "transferred"
        second, third = [(await buyer.submit(trade(name))).trade_ref for name in ("T2", "T3")]
        assert (await buyer.cancel(second)).status == "cancelled"
        assert (await seller.decline(third)).status == "cancelled"
        async with aclosing(seller.reports(from_start=True)) as reports:
            assert (await anext(reports)).trade_ref == ref


async def test_requests_in_flight_get_their_own_answers(day):
    async with connect(day, "ABCFR") as client:
        requests = [trade(f"M{number}", 250 + number) for number in range(20)]
        requests += [trade("M0", 2000, "FGBL", "162"), trade("M0"), trade("M0", 999)]
        *firsts, repeat, clash = await asyncio.gather(*map(client.submit, requests))
    assert [(d.status, d.trade.quantity) for d in firsts] == [
        ("pending", request.quantity) for request in requests[:21]
    ]
    assert (repeat.status, repeat.outcome) == ("duplicate", "pending")
    assert codes(clash) == ["duplicate_id"]


async def test_intervals_now_and_as_they_move(day):
    async with connect(day, "GHIPA") as client:
        assert {update.product async for update in client.intervals()} >= {"FDAX", "FGBL"}
        async with aclosing(client.intervals("FGBL", follow=True)) as updates:
            # 162 + 20% of 2 points, widened by 0.2%.
            assert (await anext(updates)).interval.high == "162.7248"
            fields = {"product": "FGBL", "expiry": "2017-09", "price": 165, "quantity": 1}
            day.send([{"type": "market_trade", "time": "2017-07-28T08:00:00Z", **fields}])
            async for update in updates:
                if update.interval:
                    break
            assert update.interval.high == "165.33"


async def test_the_risk_desk_on_live_topics(live):
    async with connect(live, "CLRFR") as desk, connect(live, "ABCFR") as firm:
        until = dt.datetime.now(dt.UTC) + dt.timedelta(minutes=5)
        decisions = [
            await desk.limit(Limit(participant="ABCFR", product="FDAX", max_quantity=260)),
            await desk.stop(Stop(participant="ABCFR")),
        ]
        refused = await firm.submit(trade("L1", 261))
        assert {"limit_exceeded", "participant_stopped"} <= set(codes(refused))
        override = TradeOverride(
            trade_ref=refused.trade_ref.replace("L1", "L2"), waive=("limit_exceeded",),
            max_quantity=261, until=until, reason="agreed by phone",
        )  # fmt: skip
        assert (await desk.override(override)).request == "trade_override"
        decisions.append(await desk.release(Release(participant="ABCFR")))
        standing = (await firm.query("ABCFR")).standing
        assert [decision.status for decision in decisions] == ["applied"] * 3
        assert ([limit.value for limit in standing.limits], standing.stops) == (["260"], [])
        assert codes(await desk.approve("nothing", by="bob")) == ["unknown_trade"]


async def test_what_cannot_work_is_said_at_once(live):
    with pytest.raises(GatewayError, match=r"reports\.NOONE does not exist"):
        async with connect(live, "NOONE"):
            pass
    with pytest.raises(GatewayError, match="live"):
        async with connect(live, "ABCFR", clock=lambda: FRIDAY):
            pass
    async with connect(live, "ABCFR") as client:
        with pytest.raises(GatewayError, match=r"not valid.*\$\.id"):
            await client.submit(trade("not an id"))


async def test_a_backlog_decision_with_the_same_id_is_not_the_answer(venue):
    venue.init("CLRFR")
    venue.send([{"type": "participant", "participant": "CLRFR", "clearing_member": "CLRFR"}])
    venue.send([{"type": "query", "id": "Q", "sender": "CLRFR", "participant": "NOONE"}])
    async with connect(venue, "CLRFR") as client:
        answer = asyncio.create_task(client.request(Query(id="Q", participant="CLRFR")))
        await asyncio.to_thread(venue.wait_for, "control.CLRFR", 2)
        venue.run(wait=False)
        assert (await answer).status == "applied"
    assert [report["status"] for report in venue.read("reports.CLRFR")] == ["rejected", "applied"]


async def test_a_retry_never_enters_a_trade_twice(venue):
    open_day(venue)
    now = FRIDAY
    async with connect(venue, "ABCFR", timeout_s=2, clock=lambda: now) as impatient:
        with pytest.raises(OutcomeUnknown, match="outcome of trade T1 is unknown") as raised:
            await impatient.submit(trade("T1"))
        now = MONDAY
        venue.run()
        venue.wait_for("reports.ABCFR", 1)
        found = await impatient.submit(trade("T1"))
    assert (found.status, found.outcome, found.trade_status) == ("duplicate", "pending", "expired")
    assert found.trade_ref == "20170728:FDAX:ABCFR:T1"
    assert [each["business_date"] for each in venue.read("entries.ABCFR")] == ["2017-07-28"] * 2

    async with connect(venue, "ABCFR", clock=lambda: now) as later:
        assert (await later.retry(raised.value)).outcome == "pending"
        assert (await later.submit(trade("T1"))).trade_ref == "20170731:FDAX:ABCFR:T1"
        # The gateway has forgotten Friday, and its reports have not.
        now = MONDAY + dt.timedelta(days=7)
        assert (await later.retry(raised.value)).trade_ref == "20170728:FDAX:ABCFR:T1"
        with pytest.raises(OutcomeUnknown, match="no decision is on record"):
            await later.request(trade("T2"), first_sent=FRIDAY)
