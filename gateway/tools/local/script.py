"""Writes down what the simulated firms send."""

import datetime as dt
from decimal import Decimal
from typing import Any

from gateway.messages.clock import local_date
from gateway.tools.local.prices import DATE, FRONT, MINUTE_MS, Line, Prices, at, line

# Each participant's Clearing Member.
FIRMS = {
    "CLRFR": "CLRFR",
    "CLRLO": "CLRLO",
    "ABCFR": "CLRFR",
    "DEFLO": "CLRLO",
    "GHIPA": "CLRFR",
    "JKLZH": "CLRLO",
    "MNOAM": "CLRLO",
}
AUTO_APPROVING = ("GHIPA", "JKLZH")


def side(firm: str, **more: Any) -> Line:
    return {"participant": firm, "trader": "TRD001", "account": "A1", "open_close": "open", **more}


class Script:
    """Each request comes a minute after the last, unless `scene` has moved the clock."""

    def __init__(self, prices: Prices) -> None:
        self.prices = prices
        self.lines: list[Line] = []
        self.captions: dict[int, str] = {}
        self.now_ms = 0

    def scene(self, clock: str, caption: str, date: dt.date = DATE) -> None:
        self.now_ms = at(clock, date)
        self.captions[self.now_ms] = caption

    def send(self, sender: str, kind: str, /, **fields: Any) -> str:
        request_id = f"{kind[0].upper()}{len(self.lines) + 1}"
        self.lines.append(line(self.now_ms, sender, kind, id=request_id, **fields))
        self.now_ms += MINUTE_MS
        return request_id

    def enter(self, sender: str, product: str, quantity: int, /, **fields: Any) -> str:
        """Gives the trade_ref."""
        terms = {"facility": "block", "product": product, "quantity": quantity, **fields}
        date = local_date(self.now_ms)
        return f"{date:%Y%m%d}:{product}:{sender}:{self.send(sender, 'trade', **terms)}"

    def trade(self, buying: str, selling: str, product: str, quantity: int, **fields: Any) -> str:
        """By default a block trade in the front month, at the last price."""
        seller = side(selling) if selling in AUTO_APPROVING else {"participant": selling}
        terms: Line = {} if "legs" in fields else {"expiry": FRONT}
        if "price" not in fields:
            terms["price"] = self.last(product, fields.get("expiry", FRONT))
        terms |= {"buyer": side(buying), "seller": seller, **fields}
        return self.enter(buying, product, quantity, **terms)

    def confirm(self, firm: str, trade_ref: str, **fields: Any) -> None:
        details = {"trader": "TRD007", "account": "P1", "open_close": "open"}
        self.send(firm, "confirm", trade_ref=trade_ref, **details | fields)

    def last(self, product: str, expiry: str = FRONT) -> Decimal:
        return self.prices.last(product, self.now_ms, expiry)

    def series(self, option: str, strike: int, put_call: str) -> Line:
        """The fields of a front-month option at its model value."""
        price = self.prices.premium(option, strike, put_call, self.now_ms)
        return {"strike": strike, "put_call": put_call, "price": price}
