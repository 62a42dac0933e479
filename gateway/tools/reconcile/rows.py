"""A blotter as a back office keeps it: a row for each trade, or for each side."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from msgspec import Struct, structs

from gateway.errors import GatewayError
from gateway.messages.scalars import FacilityName
from gateway.tools.files.fields import code, items, word
from gateway.tools.files.tables import CellError, Column, Dialect, Row, read_table
from gateway.tools.reconcile.terms import Terms

_ROLES = {"buy": "buyer", "sell": "seller"}
_DETAILS = ("account", "open_close", "trader", "reference", "uti")
_SIDES = {
    **dict.fromkeys(("buy", "b", "bought", "bot", "kauf"), "buy"),
    **dict.fromkeys(("sell", "s", "sold", "sld", "verkauf"), "sell"),
}
_PUT_CALL = {"put": "put", "p": "put", "call": "call", "c": "call", "future": "", "f": ""}
_OPEN_CLOSE = {"open": "open", "o": "open", "close": "close", "c": "close"}
# The statuses by which a blotter says itself that a row does not stand.
_VOID = re.compile(
    r"cancell?ed|reversed|bust(ed)?|rejected|expired|declined|withdrawn|void|deleted|given.?up"
)

COLUMNS = (
    Column("product", required=True, aliases=("Product ID", "Symbol")),
    Column("expiry", "date", True, ("Maturity", "Contract Month")),
    Column("price", "number", True),
    Column("quantity", "number", True, ("Qty", "Lots"), ("Contracts", "Volume")),
    Column("side", aliases=("Buy Sell", "B/S"), fallbacks=("Direction",)),
    Column("participant", fallbacks=("Client", "Firm", "Member")),
    Column("counterparty", aliases=("Cpty",)),
    Column("id", aliases=("Trade ID",)),
    Column("business_date", "date", aliases=("Trade Date",), fallbacks=("Date",)),
    Column("strike", "number", aliases=("Strike Price",)),
    Column("version", "number"),
    Column("put_call", aliases=("Call Put", "P/C", "C/P")),
    *map(Column, ("trade_ref", "status", "facility", *_ROLES.values(), *_DETAILS)),
    *(Column(f"{role}_{name}") for role in _ROLES.values() for name in _DETAILS),
)


class Claim(Struct, eq=False, gc=False):
    """A side that a row says stands."""

    line: int
    # Set if it has a date before the one that is reconciled.
    earlier: dt.date | None
    trade_ref: str | None
    # Its ID, reference and UTI, which may be the firm's alone.
    names: tuple[str, ...]
    terms: Terms


@dataclass
class Blotter:
    notes: list[str]
    claims: list[Claim] = field(default_factory=list)
    # By line, why the row cannot be used.
    bad: dict[int, str] = field(default_factory=dict)
    # How many rows are not compared, by the words that say why.
    passed_over: Counter[str] = field(default_factory=Counter)

    def keep(self, is_kept: Callable[[Claim], bool], otherwise: str) -> None:
        lines = {claim.line for claim in self.claims}
        self.claims = list(filter(is_kept, self.claims))
        self.passed_over += Counter(otherwise for _ in lines - {c.line for c in self.claims})


def read_blotter(
    path: str, dialect: Dialect, firm: str, firms: Collection[str], dates: Collection[dt.date]
) -> Blotter:
    """`firms` are those whose sides the record holds. `dates` are those of their trades."""
    table = read_table(path, COLUMNS, dialect)
    found, rows = Blotter(table.notes), []
    for row in table.rows:
        try:
            if (date := _date(row)) and date not in dates:
                found.passed_over["of other dates"] += 1
            elif _VOID.fullmatch((row.text("status") or "").lower()):
                found.passed_over["marked as not standing"] += 1
            else:
                rows.append((row, date if date != max(dates) else None))
        except CellError as error:
            found.bad[row.line] = str(error)
    says_side = any(row.has(name) for row, _ in rows for name in ("side", *_ROLES.values()))
    for row, earlier in rows:
        try:
            found.claims += list(_claims(row, earlier, firm, firms, says_side))
        except CellError as error:
            found.bad[row.line] = str(error)
    if found.claims and not says_side and all(c.terms.quantity > 0 for c in found.claims):
        raise GatewayError(
            f"{path} does not say who buys: it needs the column side, the columns buyer and "
            "seller, or negative quantities for sales. See also --column HEADER=NAME"
        )
    _settle_signs(found)
    return found


def _date(row: Row) -> dt.date | None:
    if date := row.date("business_date"):
        return date
    with suppress(ValueError):
        return dt.date.fromisoformat((_trade_ref(row) or "")[:8])
    return None


def _trade_ref(row: Row) -> str | None:
    texts = (row.text("trade_ref") or "", row.text("id") or "")
    return next((text for text in texts if re.fullmatch(r"[0-9]{8}(:[^:]+){3}", text)), None)


def _claims(
    row: Row, earlier: dt.date | None, firm: str, firms: Collection[str], says_side: bool
) -> Iterator[Claim]:
    if not (quantity := row.whole("quantity")):
        raise CellError(f"{row.header('quantity')} is 0")
    parties = {side: code(row, role) for side, role in _ROLES.items()}
    sides = _sides(row, parties, firms) if says_side else ["buy" if quantity > 0 else "sell"]
    # As for `submit`, a column that names no side is about the firm's own.
    own = next((side for side in sides if len(sides) == 1 or parties[side] == firm), None)
    if own is None and (name := next(filter(row.has, _DETAILS[:3]), None)):
        raise CellError(f"both parties are clients: give buyer_{name} or seller_{name}, or a side")
    put_call, strike = _choice(row, "put_call", _PUT_CALL) or None, row.number("strike")
    for side in sides:
        role, other = _ROLES[side], parties["sell" if side == "buy" else "buy"]
        column = {
            name: name if side == own and not row.has(f"{role}_{name}") else f"{role}_{name}"
            for name in _DETAILS
        }
        terms = Terms(
            product=code(row, "product") or "",
            expiry=row.expiry("expiry") if row.has("expiry") else None,
            # Some systems give a future the strike 0.
            strike=strike if strike or put_call else None,
            put_call=put_call,
            side=side,
            quantity=quantity,
            price=row.number("price"),
            participant=parties[side] or code(row, "participant"),
            counterparty=tuple(sorted(items(other or code(row, "counterparty") or ""))) or None,
            account=code(row, column["account"]),
            open_close=_choice(row, column["open_close"], _OPEN_CLOSE),
            trader=code(row, column["trader"]),
            facility=word(row, "facility", FacilityName),
            version=row.whole("version"),
        )
        names = map(row.text, ("id", "trade_ref", column["reference"], column["uti"]))
        yield Claim(row.line, earlier, _trade_ref(row), tuple(filter(None, names)), terms)


def _sides(row: Row, parties: dict[str, str | None], firms: Collection[str]) -> list[str]:
    """Those that the row is about."""
    if side := _choice(row, "side", _SIDES):
        return [side]
    if not any(parties.values()):
        raise CellError("it says neither the side, nor buyer and seller")
    if participant := code(row, "participant"):
        if participant not in parties.values():
            raise CellError(f"{participant} is neither buyer nor seller")
        firms = (participant,)
    return [side for side, party in parties.items() if party in firms] or ["buy"]


def _choice(row: Row, name: str, choices: dict[str, str]) -> str | None:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise CellError(f"is not {' or '.join(dict.fromkeys(filter(None, choices.values())))}")
        return choices[text.lower()]

    return row.parsed(name, parse)


def _settle_signs(found: Blotter) -> None:
    """If all sales are negative, that is all it means. Or else such a row undoes an equal one."""
    if all((claim.terms.quantity < 0) == (claim.terms.side == "sell") for claim in found.claims):
        for claim in found.claims:
            claim.terms.quantity = abs(claim.terms.quantity)
        return
    equal: dict[object, list[Claim]] = {}
    for claim in found.claims:
        equal.setdefault(structs.astuple(claim.terms), []).append(claim)
    undone: set[Claim] = set()
    for claim in (each for each in found.claims if each.terms.quantity < 0):
        positive = structs.replace(claim.terms, quantity=-claim.terms.quantity)
        if others := equal.get(structs.astuple(positive)):
            first = next((each for each in others if set(each.names) & {*claim.names}), others[0])
            others.remove(first)
            undone |= {claim, first}
    found.keep(lambda claim: claim not in undone, "that undo each other")
