"""An engine that can also say what a trade's checks would be given, for explaining decisions."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal, localcontext

from gateway.controls.limits.figures import Cap
from gateway.controls.stake import Stake
from gateway.controls.stops import LEVEL_NAMES, Target, manner
from gateway.controls.usage import NONE
from gateway.engine.core import Engine
from gateway.engine.wiring import Day
from gateway.intervals.options import Series, is_on_future
from gateway.messages.cash import CashSide, Produce, Shares
from gateway.messages.outputs import Interval, Transfer
from gateway.messages.reasons import Reason
from gateway.messages.scalars import EXACT, plain
from gateway.messages.trading import OptionTrade, Side, Trade
from gateway.reference.board import Board
from gateway.tools.audit.explain_positions import positions_before
from gateway.trades.charges import FeeRates
from gateway.trades.contract import Contracts, tick_of
from gateway.trades.facilities import block, cash_hedge, futures_leg
from gateway.trades.facilities.cash import last_days
from gateway.trades.instruments import Instruments
from gateway.trades.sides import Sides, buyer_count, sides_of, with_sides
from gateway.trades.strategies import as_legs

_LIMITS = {
    "max_quantity": "contracts a trade",
    "max_value": "in value a trade",
    "max_long": "long a day",
    "max_short": "short a day",
    "max_notional": "in notional a trade",
    "max_net": "net",
}


class ExplainEngine(Engine):
    @property
    def first_give_up_day(self) -> dt.date:
        return self._day().registry.day.first_give_up_day

    def circumstances(
        self, trade: Trade, transfer: Transfer | None, entered_by: str | None = None
    ) -> dict[str, list[str]]:
        """By check, what is in force now. With an unknown product most checks never run."""
        day, checked = self._day(), sides_of(trade)
        firms = list(dict.fromkeys(side.participant for side in checked))
        if entered_by and entered_by not in firms:
            firms.append(entered_by)
        if transfer:
            trade, checked = _as_taken_up(trade, transfer)
            firms = [transfer.giver, transfer.taker]
        facts = {
            "participants": list(_participants(day, trade, firms)),
            "stops": _stops(day, trade, firms),
        }
        if (board := day.registry.board(trade.product)) is None:
            return facts | {"product": [f"{trade.product} is not in the catalogue"]}
        with localcontext(EXACT):
            return facts | {
                "product": list(_product(trade, board)),
                "hours": list(_hours(day, trade, board, transfer is not None)),
                "limits": [
                    *_limits(day, trade, board, checked),
                    *positions_before(day, trade, firms),
                ],
                "size": list(_size(trade, board)),
                "tick": [f"price {trade.price!s}; the tick is {_given(tick_of(board, trade))}"],
                "facility": list(_facility(day, trade, board)),
            }

    def intervals_again(
        self, trade: Trade, trade_ref: str, time_ms: int
    ) -> dict[str, Interval] | None:
        """What a confirmation's prices must meet now, named as in a decision.

        None unless a correction has left the trade outside. The record cannot say this, since an
        accepted trade keeps the intervals of its entry.
        """
        day = self._day()
        if not day.intervals.was_left_outside(trade.product, trade_ref):
            return None
        fee_rates = FeeRates(self._store, day.registry)
        instruments = Instruments(day.registry, day.intervals, day.controls, fee_rates)
        contracts, intervals = Contracts(day.registry, day.intervals, instruments), {}
        with localcontext(EXACT):
            ticket = day.tickets.of(trade)
            if (instrument := ticket.instrument) is None:
                return None
            intervals["interval"] = contracts.interval(instrument, trade, time_ms, [])
            if (leg := trade.futures_leg) and ticket.hedge:
                intervals["leg_interval"] = contracts.interval(ticket.hedge, leg, time_ms, [])
            if shares := trade.share_leg:
                option = instrument.board
                intervals["leg_interval"] = block.check_share_leg(shares, option, day.intervals, [])
        return {name: interval.published for name, interval in intervals.items() if interval}


def _as_taken_up(trade: Trade, transfer: Transfer) -> tuple[Trade, Sides]:
    """The trade with the taker in the giver's place, and that one side."""
    moved = transfer.index + (buyer_count(trade) if transfer.side == "sell" else 0)
    sides = [
        Side(transfer.taker, quantity=side.quantity)
        if index == moved and side.participant != transfer.taker
        else side
        for index, side in enumerate(sides_of(trade))
    ]
    return with_sides(trade, sides), tuple(sides[moved : moved + 1])


def _given(value: object) -> str:
    return "not set" if value is None else str(value)


def _participants(day: Day, trade: Trade, firms: list[str]) -> Iterator[str]:
    for firm in firms:
        if (member := day.registry.members[firm]) is None:
            yield f"{firm} is not a participant"
            continue
        may = "may" if trade.facility in member.facilities else "may not"
        text = f"{firm} is cleared by {member.clearing_member} and {may} use {trade.facility}"
        if member.record.brokers:
            text += f"; its brokers are {', '.join(member.record.brokers)}"
        approved = ", ".join(sorted(member.auto_approve)).replace("*", "everyone")
        yield f"{text}; it auto-approves {approved}" if approved else text


def _stops(day: Day, trade: Trade, firms: list[str]) -> list[str]:
    members = [member for firm in firms if (member := day.registry.members[firm])]
    stops = [stop for member in members for stop in day.controls.stops.in_force(member)]
    stops += [stop.in_force() for firm in firms for stop in day.steps.close_only(firm)]
    texts = [
        f"{Target(stop.participant, stop.trader, stop.clearing_member, stop.product)} is "
        f"{manner(stop)} since {stop.since}"
        for stop in stops
    ]
    return list(dict.fromkeys(texts)) or [f"none on {', '.join(firms)} or {trade.product}"]


def _product(trade: Trade, board: Board) -> Iterator[str]:
    yield f"{board.id} is admitted to {', '.join(board.product.facilities) or 'no facility'}"
    if trade.facility == "flexible":
        return
    if board.listing:
        yield f"its contracts are those in the listing of {board.listing.date}"
    for expiry in dict.fromkeys([leg.expiry for leg in trade.legs or ()] or [trade.expiry or ""]):
        if (last_day := board.expiries.get(expiry)) is None:
            yield f"{expiry} is not listed"
        else:
            step = board.strike_spacings[expiry]
            grid = f", with strikes in steps of {plain(step)}" if step else ""
            yield f"{expiry} is listed until {last_day}{grid}"


def _hours(day: Day, trade: Trade, board: Board, is_give_up: bool) -> Iterator[str]:
    today, product = day.registry.day, board.product
    kind = "an exchange day" if today.is_open else "no exchange day"
    yield f"{today.date} is {kind}, and {board.id}'s hours are {_given(product.hours)}"
    if today.is_open and not board.day.is_open:
        yield f"it is a holiday in {board.id}"
    if product.last_day_close and today.date in board.expiries.values():
        yield f"the contract that expires today closes at {product.last_day_close}"
    if future := _hedge(day, trade, board):
        yield f"{future.id}'s hours are {_given(future.product.hours)}"
    for each in (board, future) if is_give_up else ():
        if each and each.product.post_trading_end:
            yield f"{each.id} can be given up until {each.product.post_trading_end}"


def _hedge(day: Day, trade: Trade, board: Board) -> Board | None:
    return day.registry.board(board.product.future or "") if trade.futures_leg else None


def _limits(day: Day, trade: Trade, board: Board, checked: Sides) -> Iterator[str]:
    if (most := board.product.max_quantity) is not None:
        yield f"{board.id} allows at most {most} contracts a trade"
    if day.registry.settings.require_limits:
        yield "the operator requires a size limit"
    for stake in day.tickets.of(trade).stakes:
        firm = stake.party.firm
        if stake.party.member is None or all(stake.side is not side for side in checked):
            continue
        caps = stake.party.limits[stake.limits.key]
        limits = [_cap(cap, unit) for name, unit in _LIMITS.items() for cap in getattr(caps, name)]
        unlimited = "" if limits or stake.party.exposure.is_bound else "; no limit"
        yield _stake(day, trade, stake, bool(caps.max_value)) + unlimited
        yield from (f"{firm}: {limit}" for limit in limits)


def _stake(day: Day, trade: Trade, stake: Stake, with_value: bool) -> str:
    firm, product = stake.side.participant, stake.product
    long, short = day.controls.usage[product.product].get(firm, NONE)
    taken = [f"{n} {name}" for n, name in ((stake.long, "long"), (stake.short, "short")) if n]
    text = f"{firm} goes {' and '.join(taken)} in {product.product}"
    if with_value and stake.value is not None:
        text += f", worth {plain(stake.value)}{' with the shares' if trade.share_leg else ''}"
    return f"{text} (in use: {long} long, {short} short)"


def _cap(cap: Cap, unit: str) -> str:
    scope = cap.scope
    where = scope.product or scope.asset_class or "any product"
    trader = f" for trader {scope.trader}" if scope.trader else ""
    account = f" for account {scope.account}" if scope.account else ""
    most = f"{plain(cap.value)} {cap.currency or ''}".rstrip()
    return f"at most {most} {unit} in {where}{trader}{account}, set by {LEVEL_NAMES[scope.level]}"


def _size(trade: Trade, board: Board) -> Iterator[str]:
    sizes = {
        leg.expiry: _given(board.minimum_size(trade.facility, leg.expiry)) for leg in as_legs(trade)
    }
    minimum = ", ".join(f"{size} in {expiry}" for expiry, size in sizes.items())
    if len(set(sizes.values())) == 1:
        minimum = sizes.popitem()[1]
    yield f"quantity {trade.quantity}; the minimum for {trade.facility} is {minimum}"
    if trade.legs:
        yield f"the legs' ratios are {', '.join(str(leg.ratio) for leg in trade.legs)}"
    for side in sides_of(trade):
        if side.quantity:
            yield f"{side.participant}'s part is {side.quantity}"
        if side.customer_orders:
            yield f"{side.participant} bundles {', '.join(map(str, side.customer_orders))}"


def _facility(day: Day, trade: Trade, board: Board) -> Iterator[str]:
    product = board.product
    if trade.cash:
        yield f"{board.id} is of the class {_given(product.asset_class)}"
        yield f"its point value is {_given(product.point_value)}"
        if hasattr(trade.cash, "hedge"):
            yield f"the hedge may be off by {plain(day.registry.hedge_tolerance_percent)}%"
        yield from _cash(day, trade, trade.cash, board)
    if future := _hedge(day, trade, board):
        lowest, highest = futures_leg.delta_range(trade)
        yield f"the options' delta can be {lowest} to {highest}"
        if (delta := futures_leg.current_delta(trade, board, day.intervals)) is not None:
            yield f"it is {plain(delta)} now"
        for each in (board, future):
            yield f"{each.id}'s point value is {_given(each.product.point_value)}"
    if trade.option_trade:
        yield from _options(day, trade.option_trade)
    if trade.facility == "flexible":
        yield f"the longest listed expiry ends {max(board.expiries.values(), default='never')}"
        yield f"{board.id}'s own settlement is {_given(product.settlement_type)}"
        if trade.strike is not None:
            yield f"the highest flexible strike is {_given(product.max_flexible_strike)}"


def _cash(day: Day, trade: Trade, cash: CashSide, future: Board) -> Iterator[str]:
    today = day.registry.day.date
    for name in last_days(cash):
        yield f"`cash.{name}` is {getattr(cash, name)}, and today is {today}"
    if isinstance(cash, Produce):
        return
    fx = cash_hedge.conversion(cash.currency, future, day.registry, "")
    if isinstance(fx, Reason):
        yield fx.message
        return
    if fx.quotations:
        yield f"{cash.currency} is converted at {fx}"
    if not isinstance(cash, Shares):
        yield from map(str, cash_hedge.declared(trade, cash, future, fx, today))


def _options(day: Day, link: OptionTrade) -> Iterator[str]:
    name = link.trade_ref.split(":")[1] if link.trade_ref else link.product or ""
    if (board := day.registry.board(name)) is None:
        return
    found = day.ledger.find(link.trade_ref) if link.trade_ref else None
    held = found.deal.trade if found else day.markets[name].tape.prints.get(link.print_id or "")
    if not (held and held.expiry and held.strike and held.put_call):
        return
    yield f"the options are {held.quantity} {name} {held.expiry} {held.strike!s} {held.put_call}"
    if last_day := board.expiries.get(held.expiry):
        series = Series(held.expiry, last_day, held.strike, held.put_call, board.product.exercise)
        valuation = day.intervals.valuation(board, series)
        if is_on_future(board.product):
            yield f"they are on {board.product.future} {_given(valuation.future_expiry())}"
        if isinstance(delta := valuation.delta(series, ""), Decimal):
            yield f"its delta is {plain(delta)}"
