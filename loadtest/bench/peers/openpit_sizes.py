"""OpenPit's Python API: decode a trade, check its size for both sides, encode the answer."""

from functools import cache

import msgspec
import openpit
from openpit.param import AccountId, Price, Quantity, Side, TradeAmount
from openpit.pretrade.policies import OrderSizeBrokerBarrier, OrderSizeLimit, build_order_size_limit


class _Party(msgspec.Struct, gc=False):
    participant: str


class _Trade(msgspec.Struct, gc=False):
    id: str
    product: str
    price: str
    quantity: int
    buyer: _Party
    seller: _Party


_decode = msgspec.json.Decoder(_Trade).decode
_encode = msgspec.json.Encoder().encode


@cache
def _instrument(product: str) -> openpit.Instrument:
    return openpit.Instrument(product, "EUR")


class SizeCheck:
    """Single-threaded, with integer account IDs and with instruments built once."""

    def __init__(self, firms: list[str], max_quantity: int) -> None:
        limit = OrderSizeLimit(max_quantity=Quantity(str(max_quantity)))
        policy = build_order_size_limit().broker_barrier(OrderSizeBrokerBarrier(limit=limit))
        self._engine = openpit.Engine.builder().no_sync().builtin(policy).build()
        self._accounts = {firm: AccountId.from_int(number) for number, firm in enumerate(firms, 1)}

    def decide(self, value: bytes) -> bytes:
        trade = _decode(value)
        instrument, price = _instrument(trade.product), Price(trade.price)
        amount = TradeAmount.quantity(trade.quantity)
        reasons = []
        for party, side in ((trade.buyer, Side.BUY), (trade.seller, Side.SELL)):
            operation = openpit.OrderOperation(
                instrument=instrument,
                account_id=self._accounts[party.participant],
                side=side,
                trade_amount=amount,
                price=price,
            )
            result = self._engine.execute_pre_trade(order=openpit.Order(operation=operation))
            if result.ok:
                result.reservation.commit()
            else:
                reasons += [reject.reason for reject in result.rejects]
        status = "rejected" if reasons else "accepted"
        return _encode({"id": trade.id, "status": status, "reasons": reasons})
