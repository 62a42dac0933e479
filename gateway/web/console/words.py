"""Requests and their parts in plain words. They come as JSON has them, so figures stay text."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from gateway.controls.limits.figures import FIGURES
from gateway.messages.clock import FRANKFURT, from_ms, parse_time
from gateway.trades.facilities import FACILITIES

Json = dict[str, Any]

LEVELS = {
    "exchange": "the exchange",
    "clearing_member": "the Clearing Member",
    "participant": "the firm itself",
}
_HOUSEKEEPING = {
    "type", "id", "by", "time", "business_date", "signature", "batch", "asked_by", "digest",
    "proposed", "statement",
}  # fmt: skip
_FIELDS = {name: figure.label.lower() for name, figure in FIGURES.items()} | {
    "by": "your name",
    "open_close": "open or close",
    "put_call": "call or put",
    "trade_ref": "trade",
    "until": "the end",
    "isin": "ISIN",
    "lei": "LEI",
    "uti": "UTI",
    "cash_bpv": "cash BPV",
    "futures_bpv": "futures BPV",
}
# Before their values.
_BEFORE = {"open_close": "to", "until": "until"}
_THOUSANDS = re.compile(r"\B(?=(?:\d{3})+$)")
_INSTANT = re.compile(r"\b\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)")
_AT_FIELD = re.compile(r"(.*?)(?: - at `\$\.?([^`]*)`)?", re.DOTALL)
_COMPLAINTS = [
    (re.compile(pattern), words)
    for pattern, words in (
        (r"Object missing required field `(\w+)`", r"`\1` is missing"),
        (r"Object contains unknown field (.*)", r"there is no field \1"),
        (r"Expected `int` >= (\d+)", r"it must be at least \1"),
        (r"Expected `int` <= (\d+)", r"it must be at most \1"),
        (r"Expected `int[^`]*`, got .*", "it must be a whole number"),
        (r"Expected `str` of length <= (\d+)", r"it can have at most \1 characters"),
        (r"Expected `array` of length >= (\d+)", r"it needs at least \1"),
        (r"Expected `array` of length <= (\d+)", r"it takes at most \1"),
        (r"Expected `[^`]*`, got .*", "this is not a value that it takes"),
        (r"Invalid enum value (.*)", r"\1 is not one of its choices"),
        (r"Invalid RFC3339 encoded (\w+)", r"this is not a valid \1"),
        (r"Expected:? ", "expected "),
        (
            r"needs `id` and, in `by`, who asks",
            "needs your name, since a second person must approve",
        ),
    )
]


def join(*parts: object, between: str = " ") -> str:
    return between.join(str(part) for part in parts if part)


def spaced(name: str) -> str:
    return name.replace("_", " ")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def grouped(figure: object) -> str:
    units, point, places = str(figure).partition(".")
    return _THOUSANDS.sub(",", units).replace("-,", "-") + point + places


def whole(amount: str | Decimal) -> str:
    return grouped(int(Decimal(amount)))


def when(time: str | int, *, exactly: bool = False) -> str:
    """In Frankfurt."""
    local = from_ms(time if isinstance(time, int) else parse_time(time)).astimezone(FRANKFURT)
    return local.replace(tzinfo=None).isoformat(" ", "milliseconds" if exactly else "seconds")


def in_frankfurt(text: str) -> str:
    def local(found: re.Match[str]) -> str:
        try:
            return when(found[0])
        except (ValueError, OverflowError):
            return found[0]

    return _INSTANT.sub(local, text)


def plain(text: str) -> str:
    """A sentence of the gateway's, which names fields and times as a program knows them."""
    text = text.replace(f"at least one of {', '.join(FIGURES)}", "at least one figure")
    if "`" in text or "Expected" in text:
        text, path = _AT_FIELD.fullmatch(text).groups()  # type: ignore[union-attr]
        for pattern, words in _COMPLAINTS:
            text = pattern.sub(words, text)
        text = re.sub(r"`(\w+)`", lambda name: field_name(name[1]), text).replace("`", "")
        if path:
            steps = re.findall(r"\w+", path)
            names = (str(int(each) + 1) if each.isdecimal() else field_name(each) for each in steps)
            text = f"{capital(' '.join(names))}: {text}"
    return in_frankfurt(text)


def field_name(name: str) -> str:
    return _FIELDS.get(name) or spaced(name)


def series(each: Json) -> str:
    version = each.get("version") and f"version {each['version']}"
    return join(each.get("expiry"), each.get("strike"), each.get("put_call"), version)


def sides(trade: Json, role: str) -> list[Json]:
    """`role` is `buyer` or `seller`."""
    return trade.get(f"{role}s") or ([trade[role]] if trade.get(role) else [])


def legs(trade: Json) -> str:
    """As its buyer has them."""
    signs = {"buy": "+", "sell": "-"}
    each = (f"{signs[x['side']]}{x.get('ratio', 1)} {series(x)}" for x in trade.get("legs") or ())
    return ", ".join(each)


def terms(trade: Json, reader: str | None = None) -> str:
    """For a `reader` on just one side, it says what that firm does."""
    buyers, sellers = sides(trade, "buyer"), sides(trade, "seller")
    bought, sold = ([s for s in each if s["participant"] == reader] for each in (buyers, sellers))
    size = grouped(trade["quantity"])
    if len(own := bought + sold) == 1:
        who = "You buy" if bought else "You sell"
        other = f"from {_firms(sellers)}" if bought else f"to {_firms(buyers)}"
        if (share := own[0].get("quantity", trade["quantity"])) != trade["quantity"]:
            size = f"{grouped(share)} of {size}"
    else:
        who, other = f"{_firms(buyers)} buy{'s' * (len(buyers) == 1)}", f"from {_firms(sellers)}"
    facility = trade["facility"] != "block" and f"({FACILITIES[trade['facility']].title})"
    contract = f"({legs(trade)})" if trade.get("legs") else series(trade)
    return join(who, size, trade["product"], contract, "at", trade["price"], other, facility)


def _firms(some: Iterable[Json]) -> str:
    return " and ".join(side["participant"] for side in some)


def give_up(transfer: Json) -> str:
    return "Give-up of the {side} side from {giver} to {taker}".format_map(transfer)


def target(stop: Json) -> str:
    everyone = stop.get("clearing_member") and f"{stop['clearing_member']} and all its clients"
    trader = stop.get("trader") and f"trader {stop['trader']} of"
    return join(
        join(trader, stop.get("participant") or everyone), stop.get("product"), between=" in "
    )


def stop_in_force(stop: Json) -> str:
    step = "a step of a limit of " * bool(stop.get("by_margin"))
    manner = "close-only" if stop.get("close_only") else "stopped"
    return f"{target(stop)}: {manner} by {step}{LEVELS[stop['level']]}"


def scope(limit: Json) -> str:
    return join(
        limit.get("product") or spaced(limit.get("asset_class") or ""),
        limit.get("trader") and f"trader {limit['trader']}",
        limit.get("account") and f"account {limit['account']}",
        between=", ",
    )


def whom(limit: Json) -> str:
    clients = limit.get("clearing_member") and f"all clients of {limit['clearing_member']}"
    return str(limit.get("participant") or clients or "all firms")


def value(field: str, held: Json) -> str:
    """Of a limit in force, or of either side of a change."""
    text = held["value"]
    if figure := FIGURES.get(field):
        text = grouped(text) + "%" * (figure.unit == "percent")
    parts = held.get("shard_percents") and f"({'/'.join(map(str, held['shard_percents']))})"
    until = held.get("until") and f"until {when(held['until'])}"
    return join(text, held.get("currency"), parts, until)


def change(each: Json) -> str:
    field, wider = each["field"], each.get("displaces")
    old, new = (each.get(name) and value(field, each[name]) for name in ("old", "new"))
    old = old or (wider and f"{value(field, wider)} by a wider limit")
    return f"{capital(field_name(field))}: {old or 'none'} → {new or 'none'}"


def fields(message: Json) -> str:
    named = ((name, each) for name, each in message.items() if name not in _HOUSEKEEPING)
    return ", ".join(f"{_BEFORE.get(name) or field_name(name)} {_text(x)}" for name, x in named)


def _text(each: object) -> str:
    if isinstance(each, dict):
        return f"({fields(each)})"
    if isinstance(each, list):
        return " ".join(map(_text, each)) or "none"
    if each is None or isinstance(each, bool):
        return {None: "none", True: "yes", False: "no"}[each]
    return in_frankfurt(str(each))


def request(message: Json, reader: str | None = None) -> str:
    kind: str = message["type"]
    match kind:
        case "trade" | "check" | "change":
            return "Change: " * (kind == "change") + terms(message, reader)
        case "stop":
            return f"{'Close-only for' if message.get('close_only') else 'Stop'} {target(message)}"
        case "release":
            return f"Release {target(message)}{' from close-only' * message.get('close_only', 0)}"
        case "positions":
            return f"Positions of {message['participant']} as of {message['as_of']}"
        case "people":
            names = ", ".join(person["name"] for person in message["people"])
            return f"People of {message['participant']}: {names or 'none'}"
        case "limit":
            return _limit(message)
    return join(capital(spaced(kind)), fields(message), between=": ")


def _limit(message: Json) -> str:
    def figure(name: str) -> str:
        if message[name] is None:
            # Whether a default stays in force, the message does not say.
            is_own = message.get("participant")
            return (
                f"no figure of its own for {_FIELDS[name]}"
                if is_own
                else f"{_FIELDS[name]} removed"
            )
        currency = message.get("currency") if FIGURES[name].has_currency else None
        return f"{_FIELDS[name]} {value(name, {'value': message[name], 'currency': currency})}"

    figures = ", ".join(figure(name) for name in FIGURES if name in message)
    until = message.get("until") and f"until {when(message['until'])}"
    return join(f"Limit on {join(whom(message), scope(message), between=', ')}:", figures, until)
