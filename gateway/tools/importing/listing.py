"""The settlement price file as messages: for each product a `product` and its `listing`."""

import datetime as dt
import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from msgspec import Struct
from msgspec.structs import replace

from gateway.messages.codec import encode
from gateway.messages.control import MOST_PARTS
from gateway.messages.listing import ListedExpiry, ListedSeries, ListingPart
from gateway.messages.market import MarginParameter, QuoteSpread
from gateway.messages.operator import ProductChange
from gateway.messages.records import stem_of
from gateway.messages.scalars import EXACT, Price, rounded_price
from gateway.reference.calendar import Calendar
from gateway.reference.catalogue import apply_change
from gateway.reference.currencies import currency_code
from gateway.reference.expiries import final_settlement_day, terms
from gateway.reference.listings import Listing
from gateway.reference.product import Product
from gateway.reference.weeklies import monthly_of
from gateway.tools.files.fields import Fields, build, given
from gateway.tools.files.tables import CellError, Row
from gateway.tools.importing import products
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.gaps import FIELD_STAGES, Gaps
from gateway.tools.importing.plan import Plan, Proposal, compare
from gateway.tools.importing.settlement_file import FileExpiry, FileProduct, SettlementFile

_FROM_MONTHLY = (
    "asset_class", "facilities", "min_block", "min_flexible", "hours", "post_trading_end",
    "last_day_close", "max_quantity", "confirm_minutes", "strategies", "broker_entry", "bundling",
)  # fmt: skip
_WITH_DEFAULT = ("facilities", "confirm_minutes", "strategies", "broker_entry", "bundling")
_EXERCISE = {"A": "american", "E": "european"}
_SETTLEMENT = {"C": "cash", "S": "physical", "D": "physical", "N": "physical"}
# A series takes at most 90 bytes and an expiry twice that, so this many fit in a record.
_SERIES_PER_PART = 700


@dataclass
class Extras:
    """What the file does not say: by product its row in a product list, and `--set`."""

    rows: Mapping[str, Row] = field(default_factory=dict)
    gaps: Gaps = field(default_factory=Gaps)


def plan_listing(
    file: SettlementFile,
    baseline: Baseline,
    extras: Extras,
    progress: Callable[[list[FileProduct]], Iterable[FileProduct]],
    *,
    is_whole: bool,
) -> Plan:
    """With `is_whole`, a listed product that the file no longer names loses its contracts."""
    plan, planner = Plan(bad=dict(file.bad)), _Planner(file, baseline, extras)
    # A weekly comes after the product whose terms it takes.
    for product in progress(sorted(file.products, key=lambda each: bool(monthly_of(each.id)))):
        try:
            plan.proposals += planner.proposals(product)
        except ValueError as error:
            plan.bad[product.line] = f"{product.id} is left out: {error}"
    for name in sorted(baseline.listed_products() - file.named) if is_whole else ():
        before = baseline.listing(name)
        if before and before.chains and before.date <= file.date:
            plan.proposals.append(planner.listing_proposal(0, name, before.unit, []))
    return plan


class _Planner:
    def __init__(self, file: SettlementFile, baseline: Baseline, extras: Extras) -> None:
        self._date, self._baseline, self._extras = file.date, baseline, extras
        self._calendar = baseline.registry.day.calendar
        self._in_file = {product.id: product for product in file.products}
        self._planned: dict[str, Product] = {}

    def proposals(self, source: FileProduct) -> list[Proposal]:
        """Raises ValueError if the gateway would refuse any of them."""
        unit = _standard_unit(source)
        change = self._change(source, unit)
        product = apply_change(self._baseline.registry.product(source.id), change)
        _require(self._baseline, change)
        proposal = Proposal(source.line, source.id, change)
        compare(proposal, ("product",), self._baseline)
        self._planned[source.id] = product
        expiries = [
            _expiry(name, each, product, unit, self._calendar)
            for name, each in self._named_expiries(source, product)
        ]
        proposals = [proposal, self.listing_proposal(source.line, source.id, unit, expiries)]
        for message in self._extras.gaps.standing_inputs(product):
            if not self._baseline.has_standing_input(message):
                _require(self._baseline, message)
                proposals.append(_first_input(source.line, message))
        return proposals

    def listing_proposal(
        self, line: int, name: str, unit: Price, expiries: list[ListedExpiry]
    ) -> Proposal:
        edition = hashlib.sha256(encode((self._date, unit, expiries))).hexdigest()[:16]
        shares, before = list(_shared_out(expiries)), self._baseline.listing(name)
        if len(shares) > MOST_PARTS:
            raise CellError("it has too many series")
        head = ListingPart(
            product=name,
            date=self._date,
            edition=edition,
            parts=len(shares),
            unit=unit,
            expiries=(),
        )
        parts = [replace(head, part=n, expiries=share) for n, share in enumerate(shares, 1)]
        proposal = Proposal(line, f"{name} listing", parts[0], rest=parts[1:])
        if before is None or before.edition != edition:
            for part in parts:
                _require(self._baseline, part)
            proposal.action = "change" if before else "add"
            proposal.changes = _changes(before, self._date, expiries)
        return proposal

    def _change(self, source: FileProduct, unit: Price) -> ProductChange:
        """The file counts first, then the product list, what is known, and `--set`."""
        known, stated = self._baseline.registry.product(source.id), _stated(source, unit)
        # Where strategies step more finely, the file's step may be theirs or the trading system's.
        if known and known.tick and known.ticks and known.tick % source.tick == 0:
            stated["tick"] = known.tick.text
        fields = stated
        if row := self._extras.rows.get(source.id):
            so_far = apply_change(known, build(ProductChange, stated))
            fields = products.fields_of(row, so_far) | stated
        so_far = apply_change(known, build(ProductChange, fields))
        for name, value in self._guessed(source, stated["kind"]).items():
            is_default = name in _WITH_DEFAULT and known is None and name not in fields
            if is_default or getattr(so_far, name) is None:
                fields[name] = value
        for names in filter(self._extras.gaps.names_any, FIELD_STAGES):
            so_far = apply_change(known, build(ProductChange, fields))
            for name, text in self._extras.gaps.of(so_far, names).items():
                if getattr(so_far, name) is None:
                    fields[name] = int(text) if name.startswith("min_") and text.isdigit() else text
        return build(ProductChange, fields)

    def _guessed(self, source: FileProduct, kind: str) -> Fields:
        if kind != "option":
            return {}
        if monthly := monthly_of(source.id):
            parent = self._planned.get(monthly) or self._baseline.registry.product(monthly)
            taken = given({name: getattr(parent, name, None) for name in _FROM_MONTHLY})
            if parent and parent.summer_hours and not self._baseline.registry.product(source.id):
                taken["summer_hours"] = parent.summer_hours
            if parent and parent.ticks:
                taken["ticks"] = {use: tick.text for use, tick in parent.ticks.items()}
            return taken
        guessed: Fields = {}
        if all(settles == "S" for settles, _ in source.styles):
            guessed["asset_class"] = "stock"
        future = self._in_file.get(f"F{stem_of(source.id)}")
        if source.id.startswith("O") and future and not guessed and not _is_option(future):
            guessed["future"] = future.id
        return guessed

    def _named_expiries(
        self, source: FileProduct, product: Product
    ) -> Iterator[tuple[str, FileExpiry]]:
        """By contract month, and by day where a month has several."""
        own = [each for each in source.expiries if each.series]
        months = Counter(each.month for each in own)
        for each in own:
            yield each.month if each.month and months[each.month] == 1 else str(each.day), each
        # Firms that name a weekly by its day, as the cycle has it, can go on doing so.
        if product.cycle and terms().cycles[product.cycle].weeklies:
            for name, weekly in self._in_file.items():
                if monthly_of(name) == source.id:
                    yield from ((str(each.day), each) for each in weekly.expiries if each.series)


def _first_input(line: int, message: MarginParameter | QuoteSpread) -> Proposal:
    if isinstance(message, MarginParameter):
        name, figure, unit = "margin parameter", message.value, message.unit
    else:
        name, figure, unit = "quote spread", message.bands[0].spread, message.bands[0].unit
    return Proposal(line, f"{message.product} {name}", message, "add", {unit: (None, figure)})


def _is_option(source: FileProduct) -> bool:
    return any(series.put_call for each in source.expiries for series in each.series[:1])


def _standard_unit(source: FileProduct) -> Price:
    """That of most series with version 0."""
    every = [series for each in source.expiries for series in each.series]
    if not every:
        raise CellError("it has no active standard series")
    standard = [series for series in every if series.version == 0] or every
    ((unit, _),) = Counter(series.unit for series in standard).most_common(1)
    assert unit is not None
    return unit


def _stated(source: FileProduct, unit: Price) -> Fields:
    if len({exercise for _, exercise in source.styles}) > 1:
        raise CellError("its series differ in kind or in exercise style")
    settles, exercise = min(source.styles)
    point_value = EXACT.divide(EXACT.multiply(source.tick_value, unit), source.tick)
    fields: Fields = {
        "product": source.id,
        "kind": "future",
        "currency": currency_code(source.currency),
        "tick": source.tick.text,
        "point_value": rounded_price(point_value).text,
        "settlement_type": _SETTLEMENT.get(settles) if len(source.styles) == 1 else None,
    }
    if _is_option(source):
        if exercise not in _EXERCISE:
            raise CellError(f"exercise style {exercise[:40]!r} is neither A nor E")
        option = {"exercise": _EXERCISE[exercise], "futures_style": source.futures_style}
        fields |= {"kind": "option", **option}
    return given(fields)


def _expiry(
    name: str, source: FileExpiry, product: Product, unit: Price, calendar: Calendar
) -> ListedExpiry:
    """The file gives the final settlement day. Only the cycle knows if trading ends before."""
    last_day, eve = source.day, calendar.previous(source.day)
    if all(final_settlement_day(product, name, d, calendar) == source.day for d in (eve, last_day)):
        last_day = eve
    return ListedExpiry(
        expiry=name,
        last_trading_day=last_day,
        final_settlement_day=None if last_day == source.day else source.day,
        underlying=source.close if product.kind == "option" else None,
        series=tuple(
            ListedSeries(s.put_call, s.strike, s.settlement, s.version) if s.unit == unit else s
            for s in source.series
        ),
    )


def _shared_out(expiries: list[ListedExpiry]) -> Iterator[tuple[ListedExpiry, ...]]:
    part: list[ListedExpiry] = []
    room = _SERIES_PER_PART
    for expiry in expiries:
        rest = expiry.series
        while rest:
            if room <= 2:
                yield tuple(part)
                part, room = [], _SERIES_PER_PART
            taken, rest = rest[: room - 2], rest[room - 2 :]
            part.append(replace(expiry, series=taken))
            room -= len(taken) + 2
    yield tuple(part)


def _changes(
    before: Listing | None, date: dt.date, expiries: list[ListedExpiry]
) -> dict[str, tuple[object, object]]:
    return {
        "date": (before and before.date, date),
        "expiries": (before and len(before.chains), len(expiries)),
        "series": (None, sum(len(each.series) for each in expiries)),
    }


def _require(baseline: Baseline, message: Struct) -> None:
    status, reasons = baseline.attempt(message)
    if status == "rejected":
        raise CellError(reasons)
