"""One firm's connection to the gateway."""

import asyncio
import datetime as dt
import uuid
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import aclosing, asynccontextmanager
from typing import Any

from msgspec import structs

from gateway.client import reading
from gateway.client.keys import Key
from gateway.client.overview import USUAL_PARTS, gather, shard_overview
from gateway.client.requests import OutcomeUnknown, Requests
from gateway.client.sender import Sender
from gateway.client.standing import NO_POSITIONS
from gateway.client.statements import add_other_shards, in_parts
from gateway.client.stops import Reach, reach
from gateway.errors import GatewayError
from gateway.kafka.cluster import EARLIEST, LATEST, Cluster
from gateway.kafka.connection import Connection
from gateway.messages import control, operator, trading
from gateway.messages.bust import Bust
from gateway.messages.clock import to_ms
from gateway.messages.codec import Input
from gateway.messages.outputs import Decision, FirmOverview, IntervalUpdate, Publication
from gateway.messages.scalars import AssetClass, BuySell, OpenClose, Price, PutCall
from gateway.messages.signing import batch_digest


def new_id() -> str:
    return uuid.uuid4().hex[:16]


class Client:
    """Each request returns its decision, a rejection too, or raises OutcomeUnknown.

    A request without an id or a business date is given one. Any number may be in flight at once.
    """

    def __init__(
        self, cluster: Cluster, firm: str, requests: Requests, *, signs: bool = False
    ) -> None:
        self.firm = firm
        self._cluster = cluster
        self._requests = requests
        self._signs = signs

    @classmethod
    @asynccontextmanager
    async def connect(
        cls,
        connection: Connection | str,
        firm: str,
        *,
        timeout_s: float = 10,
        clock: Callable[[], dt.datetime] | None = None,
        key: Key | None = None,
    ) -> AsyncIterator["Client"]:
        """`clock` is for a simulation, whose time otherwise stands at its latest input.

        `key` signs every control that names a person in `by`.
        """
        connection = Connection(connection) if isinstance(connection, str) else connection
        async with Sender.open(connection) as sender:
            sender.cluster.require(connection.topics.reports(firm))
            if clock is not None and not sender.simulation:
                raise GatewayError("these topics are live, so the broker sets the time")
            clock_ms = None if clock is None else lambda: to_ms(clock())
            async with aclosing(Requests(sender, firm, timeout_s, clock_ms, key)) as requests:
                yield cls(sender.cluster, firm, requests, signs=key is not None)

    async def request(self, message: Input, *, first_sent: dt.datetime | None = None) -> Decision:
        """Sends any message. `first_sent` marks it as a retry of an earlier client's request."""
        if message.id is None:
            message = structs.replace(message, id=new_id())
        if isinstance(message, control.Approve) and self._signs and not message.digest:
            message = await self._with_digest(message, first_sent)
        first_sent_ms = None if first_sent is None else to_ms(first_sent)
        # What is approved may be a statement, of which each shard tells its own part.
        starts = await self._report_ends() if isinstance(message, control.Approve) else {}
        decision = await self._requests.decide(message, first_sent_ms)
        return await self._with_other_shards(decision, starts)

    async def retry(self, unknown: OutcomeUnknown) -> Decision:
        """Learns the outcome, and never enters the request twice."""
        return await self.request(unknown.request, first_sent=unknown.first_sent)

    async def submit(self, trade: trading.Trade) -> Decision:
        return await self.request(trade)

    async def check(self, trade: trading.Trade) -> Decision:
        """Changes nothing. The status is `checked`, and `outcome` what `submit` would get."""
        return await self.request(trading.Check(**structs.asdict(trade)))

    async def change(self, trade_ref: str, trade: trading.Trade) -> Decision:
        """Restates a pending entry. `trade` needs an id of its own."""
        return await self.request(trading.Change(trade_ref=trade_ref, **structs.asdict(trade)))

    async def confirm(
        self,
        trade_ref: str,
        *,
        trader: str,
        account: str,
        open_close: OpenClose,
        price: Price | None = None,
        quantity: int | None = None,
        side: BuySell | None = None,
        counterparty: str | None = None,
        expiry: str | None = None,
        strike: Price | None = None,
        put_call: PutCall | None = None,
        version: int | None = None,
        revision: int | None = None,
        reference: str | None = None,
        text: str | None = None,
        lei: str | None = None,
        uti: str | None = None,
        settlement_institution: str | None = None,
        id: str | None = None,
    ) -> Decision:
        """The terms from `price` to `version`, if given, must be those of the entry."""
        message = trading.Confirm(
            id=id or new_id(),
            trade_ref=trade_ref,
            trader=trader,
            account=account,
            open_close=open_close,
            settlement_institution=settlement_institution,
            price=price,
            quantity=quantity,
            side=side,
            counterparty=counterparty,
            expiry=expiry,
            strike=strike,
            put_call=put_call,
            version=version,
            revision=revision,
            reference=reference,
            text=text,
            lei=lei,
            uti=uti,
        )
        return await self.request(message)

    async def decline(self, trade_ref: str, *, id: str | None = None) -> Decision:
        return await self.request(trading.Decline(id=id or new_id(), trade_ref=trade_ref))

    async def cancel(
        self, trade_ref: str, *, only_pending: bool = False, id: str | None = None
    ) -> Decision:
        """With `only_pending`, a trade that has been accepted meanwhile is left alone."""
        message = trading.Cancel(id=id or new_id(), trade_ref=trade_ref, only_pending=only_pending)
        return await self.request(message)

    async def give_up(
        self, trade_ref: str, to: str, *, side: BuySell | None = None, id: str | None = None
    ) -> Decision:
        message = trading.GiveUp(id=id or new_id(), trade_ref=trade_ref, to=to, side=side)
        return await self.request(message)

    async def take_up(
        self,
        trade_ref: str,
        *,
        trader: str,
        account: str,
        reference: str | None = None,
        text: str | None = None,
        lei: str | None = None,
        uti: str | None = None,
        id: str | None = None,
    ) -> Decision:
        message = trading.TakeUp(
            id=id or new_id(),
            trade_ref=trade_ref,
            trader=trader,
            account=account,
            reference=reference,
            text=text,
            lei=lei,
            uti=uti,
        )
        return await self.request(message)

    async def approve_give_up(self, trade_ref: str, *, id: str | None = None) -> Decision:
        return await self.request(trading.ApproveGiveUp(id=id or new_id(), trade_ref=trade_ref))

    async def limit(self, limit: control.Limit) -> Decision:
        return await self.request(limit)

    async def stop(self, stop: control.Stop) -> Decision:
        return await self.request(stop)

    async def reach(self, stop: control.Stop, *, timeout_s: float = 3) -> Reach | None:
        """Asks every shard whether the stop is in force there. None if there is only one."""
        shards = self._cluster.most_shards()
        return await reach(self._ask, self.firm, stop, shards, timeout_s) if shards > 1 else None

    async def release(self, release: control.Release) -> Decision:
        return await self.request(release)

    async def override(self, override: control.TradeOverride) -> Decision:
        return await self.request(override)

    async def approve(
        self, request: str, *, by: str, digest: str | None = None, id: str | None = None
    ) -> Decision:
        """The second approval of the waiting request with the id `request`."""
        return await self.request(control.Approve(id=id, by=by, request=request, digest=digest))

    async def approve_batch(
        self, shown: Sequence[Mapping[str, Any]], *, by: str, id: str | None = None
    ) -> Decision:
        """`shown` are a batch's rows in an overview's `approvals`. It must have no others."""
        if len(names := {row.get("batch") for row in shown}) != 1 or None in names:
            raise GatewayError("the rows to approve must be those of one batch")
        digest = batch_digest(row["digest"] for row in shown)
        return await self.request(control.Approve(id=id, by=by, batch=names.pop(), digest=digest))

    async def withdraw(self, request: str, *, by: str, id: str | None = None) -> Decision:
        """Takes back a waiting request. `by` is who asked."""
        return await self.request(control.WithdrawRequest(id=id, by=by, request=request))

    async def refuse(
        self, request: str, *, by: str, reason: str | None = None, id: str | None = None
    ) -> Decision:
        """Ends the wait of another person's request."""
        message = control.RefuseRequest(id=id, by=by, request=request, reason=reason)
        return await self.request(message)

    async def bust(
        self, trade_ref: str, *, reason: str, by: str, id: str | None = None
    ) -> Decision:
        """For the operator: reverses one of today's trades without its parties' consent."""
        return await self.request(Bust(id=id, trade_ref=trade_ref, reason=reason, by=by))

    async def position(self, position: control.Position) -> Decision:
        return await self.request(position)

    async def positions(self, statement: control.Positions) -> Decision:
        """States a firm's whole book, in parts if it is long. To retry, repeat it with its `id`.

        The answer is the last part's or the first refusal, with every shard's differences.
        """
        statement = structs.replace(statement, id=statement.id or new_id())
        starts = await self._report_ends()
        for part in in_parts(statement):
            decision = await self.request(part)
            if (decision.outcome or decision.status) == "rejected":
                break
        return await self._with_other_shards(decision, starts)

    async def carrying(
        self, participant: str, carry: bool, *, by: str | None = None, id: str | None = None
    ) -> Decision:
        message = control.Carrying(id=id, by=by, participant=participant, carry=carry)
        return await self.request(message)

    async def corporate_action(self, action: operator.CorporateAction) -> Decision:
        return await self.request(action)

    async def query(
        self,
        participant: str,
        product: str | None = None,
        *,
        shard: int | None = None,
        skip: int = 0,
        shock: Price | None = None,
        shock_classes: Iterable[AssetClass] | None = None,
    ) -> Decision:
        """The answer's `standing` has limits, stops, usage, and one shard's positions.

        With `shock` its figures are those after prices move by that percentage, in all
        asset classes or in `shock_classes`.
        """
        query = control.Query(
            id=new_id(),
            participant=participant,
            product=product,
            shard=shard,
            skip=skip,
            shock=shock,
            shock_classes=tuple(shock_classes or ()) or None,
        )
        return await self.request(query)

    async def overview(
        self, *parts: control.OverviewPart, participant: str | None = None
    ) -> FirmOverview:
        """Of the firm and those that it clears, from all shards; for the operator, of every firm.

        Without `parts` it has all but `unready`, which is costly. A refusal raises a GatewayError.
        """
        query = control.Query(
            id="-", participant=participant or self.firm, overview=parts or USUAL_PARTS
        )
        return await gather(self._ask, query)

    def earlier_entries(self) -> AsyncIterator[tuple[dt.date, trading.Trade]]:
        """The firm's own entries of the week before today that were not refused."""
        return self._requests.earlier_entries()

    async def reports(self, *, from_start: bool = False) -> AsyncGenerator[Publication]:
        """Follows the firm's decisions and warnings, from the first iteration on."""
        topic = self._cluster.topics.reports(self.firm)
        starts = await reading.bounds(self._cluster, topic, EARLIEST if from_start else LATEST)
        async with aclosing(reading.follow(self._cluster, starts)) as records:
            async for record in records:
                if (report := reading.publication(record.value)) is not None:
                    yield report

    def intervals(
        self, product: str | None = None, *, follow: bool = False
    ) -> AsyncGenerator[IntervalUpdate]:
        """Each contract's current interval and, with `follow`, every later one."""
        return reading.intervals(self._cluster, product, follow)

    async def _with_digest(
        self, approval: control.Approve, first_sent: dt.datetime | None
    ) -> control.Approve:
        """Of a single request, whose id stands for no other today. A batch can have grown."""
        query = control.Query(id="-", participant=self.firm, overview=("approvals",))
        try:
            rows = (await shard_overview(self._ask, query)).approvals if approval.request else ()
        except OutcomeUnknown as unknown:
            # A retry of the query would be `applied`, and pass for the approval.
            since_ms = to_ms(first_sent or unknown.first_sent)
            raise OutcomeUnknown(approval, since_ms, f"it needs a look-up, and {unknown}") from None
        digests = (row.get("digest") for row in rows if row["id"] == approval.request)
        return structs.replace(approval, digest=next(digests, None))

    async def _ask(self, query: control.Query) -> Decision:
        return await self.request(structs.replace(query, id=new_id()))

    async def _report_ends(self) -> reading.Offsets:
        return await reading.bounds(self._cluster, self._cluster.topics.reports(self.firm), LATEST)

    async def _with_other_shards(self, decision: Decision, starts: reading.Offsets) -> Decision:
        if (whole := decision.statement) and starts and self._cluster.most_shards() > 1:
            # A shard that answers a later query has said all that it will about the statement.
            await asyncio.gather(
                *(
                    self.query(whole.participant, shard=shard, skip=NO_POSITIONS)
                    for shard in range(1, self._cluster.most_shards())
                )
            )
            await add_other_shards(decision, whole, self._cluster, self.firm, starts)
        return decision
