"""Trades and decisions in plain words. They are given as decoded JSON."""

from typing import Any

from gateway.messages.clock import FRANKFURT, from_ms, parse_time
from gateway.trades.facilities import FACILITIES

Json = dict[str, Any]

_BLOCKS = {
    "share_leg": "option-share",
    "futures_leg": "volatility strategy",
    "legs": "strategy",
    "buyers": "multilateral",
}
_FOLLOW_UPS = {
    "confirm": "confirms",
    "change": "changes",
    "decline": "declines",
    "cancel": "cancels",
    "give_up": "gives up",
    "take_up": "takes up",
    "approve_give_up": "approves the give-up of",
    "check": "tries out",
    "trade": "enters",
    "bust": "busts",
    "approve": "approves the bust of",
}


def clock(time: str, pattern: str = "%H:%M:%S") -> str:
    """An RFC 3339 time as Frankfurt's clocks showed it."""
    return from_ms(parse_time(time)).astimezone(FRANKFURT).strftime(pattern)


def kind_of(trade: Json) -> str:
    if (name := trade["facility"]) != "block":
        return FACILITIES[name].title if name in FACILITIES else str(name)
    if variant := next((name for field, name in _BLOCKS.items() if field in trade), None):
        return variant
    if any("customer_orders" in trade.get(name, ()) for name in ("buyer", "seller")):
        return "bundled block"
    return "option block" if "strike" in trade else "futures block"


def terms(trade: Json) -> str:
    """Such as `ABCFR buys 250 FDAX 2017-09 at 12200.5 from DEFLO`."""
    what = f"{trade['quantity']} {trade['product']} {_contract(trade)} at {trade['price']}"
    buyers, sellers = _firms(trade, "buyer"), _firms(trade, "seller")
    return f"{buyers} {'buy' if ' ' in buyers else 'buys'} {what} from {sellers}"


def leg_prices(legs: list[Json]) -> str:
    """Such as `+2017-09 12202, -2017-12 12188`."""
    return ", ".join(f"{_contract({'legs': [leg]})} {leg['price']}" for leg in legs)


def verb(request: str) -> str:
    """What the sender of such a request does to a trade."""
    return _FOLLOW_UPS.get(request, f"sends `{request}` for")


def reason(failed: Json) -> str:
    return f"{failed['code']}: {failed['message']} ({failed['rule']})"


def warning(notice: Json) -> str:
    limit = "net limit" if notice.get("figure") == "max_net" else "limit for the day"
    return (
        f"{notice['participant']} is {notice['direction']} {notice['used']} {notice['product']}, "
        f"and its {limit} is {notice['limit']}"
    )


def _contract(trade: Json) -> str:
    if legs := trade.get("legs"):
        return " ".join(f"{'+' if leg['side'] == 'buy' else '-'}{_leg(leg)}" for leg in legs)
    return f"{trade.get('expiry', '')} {_series(trade)}".strip()


def _leg(leg: Json) -> str:
    ratio = f"{leg['ratio']}x" if leg.get("ratio", 1) != 1 else ""
    return f"{ratio}{_series(leg) or leg.get('expiry')}"


def _series(fields: Json) -> str:
    return f"{fields['strike']} {fields.get('put_call', '')}" if "strike" in fields else ""


def _firms(trade: Json, role: str) -> str:
    sides = trade.get(f"{role}s") or [trade.get(role) or {"participant": "nobody"}]
    return " and ".join(side["participant"] for side in sides)
