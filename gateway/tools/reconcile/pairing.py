"""Pairs a blotter's rows with recorded sides, each at most once: the surest pairs first."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import combinations

from msgspec import structs

from gateway.tools.reconcile.rows import Claim
from gateway.tools.reconcile.sides import Recorded
from gateway.tools.reconcile.terms import ALWAYS, IF_GIVEN, Terms, differences

# A firm may have entered such a trade again under another ID, and have kept its row.
_NEVER_STOOD = ("rejected", "expired", "cancelled")
# Beyond these, a row without a name is about another trade.
_MOST_DIFFERENCES = 2
# The likeliest first.
_MISTAKES = (
    *("price", "quantity", "account", "counterparty", "side", "open_close", "trader", "expiry"),
    *("strike", "put_call", "participant", "facility", "version", "product"),
)


class Pairing:
    def __init__(self, claims: Sequence[Claim], sides: Sequence[Recorded]) -> None:
        self.pairs: dict[Claim, Recorded] = {}
        # Each row that only repeats another, with that other.
        self.doubles: dict[Claim, Claim] = {}
        self._claims = claims
        self._taken: set[Recorded] = set()
        # A blotter lists a strategy whole or by its legs, so each form excludes the other.
        self._excludes: dict[Recorded, list[Recorded]] = defaultdict(list)
        for side in sides:
            for leg, _ in side.legs:
                self._excludes[side].append(leg)
                self._excludes[leg].append(side)
        every = [part for side in sides for part in side.parts()]
        legs = [leg for side in sides for leg, _ in side.legs]
        standing = [each for each in every if each.state == "stands"]
        due = [each for each in standing if not each.is_optional]
        booked = [each for each in every if each.state not in _NEVER_STOOD]

        self._by_name(every, _gateway_name, lambda side: (side.trade_ref,), most=None)
        self._by_name(booked, _own_names, lambda side: side.names, most=_MOST_DIFFERENCES)
        # A named row that is there twice must not pass for another trade on equal terms.
        self._find_doubles()
        for some in (due, standing):
            self._by_terms(some)
        self._by_terms([leg for leg in legs if leg.state == "stands"], ["price"])
        self._by_name(every, _own_names, lambda side: side.names, most=None)
        # A twin that was refused or reversed is a likelier cause than a row typed twice.
        self._by_terms(booked)
        self._by_terms(every)
        self._by_terms(legs, ["price"])
        self._find_doubles()
        for count in range(1, _MOST_DIFFERENCES + 1):
            for ignored in combinations(_MISTAKES, count):
                # Any two trades in one contract differ in price and quantity.
                if count == 1 or not ("product" in ignored or ignored == ("price", "quantity")):
                    self._by_terms(due, ignored)

    def _find_doubles(self) -> None:
        paired = {_said(claim): claim for claim in reversed(self.pairs)}
        self.doubles |= {c: paired[_said(c)] for c in self._open() if _said(c) in paired}

    def _by_name(
        self,
        sides: Iterable[Recorded],
        claimed: Callable[[Claim], Iterable[str]],
        known_as: Callable[[Recorded], Iterable[str]],
        most: int | None,
    ) -> None:
        named = defaultdict[str, list[Recorded]](list)
        for side in sides:
            for name in known_as(side) if side not in self._taken else ():
                named[name].append(side)
        # A reference that many trades share, such as a desk's, names none of them.
        named = defaultdict(list, {n: some for n, some in named.items() if _is_one_trade(some)})
        ranked = [
            (len(differences(claim.terms, side.terms)), side.state != "stands", claim, side)
            for claim in self._open()
            for name in claimed(claim)
            for side in named.get(name, ())
            if claim.trade_ref in (None, side.trade_ref) and _fits(claim, side)
        ]
        for count, _, claim, side in sorted(ranked, key=lambda each: each[:2]):
            if claim not in self.pairs and side not in self._taken and count <= (most or count):
                self._pair(claim, side)

    def _by_terms(self, sides: Iterable[Recorded], ignored: Collection[str] = ()) -> None:
        free = [side for side in sides if side not in self._taken]
        groups = defaultdict[tuple[str, ...], list[Claim]](list)
        for claim in self._open() if free else ():
            given = (name for name in IF_GIVEN if getattr(claim.terms, name) is not None)
            groups[tuple(n for n in (*ALWAYS, *given) if n not in ignored)].append(claim)
        # A row that says less must not take the side that a fuller one needs.
        for names in sorted(groups, key=len, reverse=True):
            # What the record does not know of a side agrees with anything.
            found = defaultdict[tuple[str, ...], dict[object, list[Recorded]]](dict)
            for side in reversed(free):
                known = tuple(n for n in names if n in ALWAYS or getattr(side.terms, n) is not None)
                for other in _counterparties(side.terms, known):
                    found[known].setdefault(_key(side.terms, known, other), []).append(side)
            for claim in groups[names]:
                for known, by_key in found.items():
                    other = _counterparties(claim.terms, known)[0]
                    if self._take(claim, by_key.get(_key(claim.terms, known, other), []), ignored):
                        break

    def _take(self, claim: Claim, latest_first: list[Recorded], ignored: Collection[str]) -> bool:
        while latest_first and latest_first[-1] in self._taken:
            latest_first.pop()
        for side in reversed(latest_first):
            is_free = side not in self._taken and _fits(claim, side)
            if is_free and all(name in ignored for name in differences(claim.terms, side.terms)):
                self._pair(claim, side)
                return True
        return False

    def _open(self) -> list[Claim]:
        return [
            claim for claim in self._claims if claim not in self.pairs and claim not in self.doubles
        ]

    def _pair(self, claim: Claim, side: Recorded) -> None:
        self.pairs[claim] = side
        self._taken |= {side, *self._excludes.get(side, ())}


def _said(claim: Claim) -> object:
    return claim.earlier, claim.names, structs.astuple(claim.terms)


def _gateway_name(claim: Claim) -> Iterable[str]:
    return (claim.trade_ref,) if claim.trade_ref else ()


def _own_names(claim: Claim) -> Iterable[str]:
    return claim.names


def _is_one_trade(sides: list[Recorded]) -> bool:
    """An ID can recur in each product, and among a Clearing Member's clients."""
    trades = {side.trade_ref: (side.terms.participant, side.terms.product) for side in sides[::-1]}
    return len(trades) == len(set(trades.values()))


def _fits(claim: Claim, side: Recorded) -> bool:
    """A row of an earlier date can only be about a trade of that date."""
    if claim.earlier and not side.trade_ref.startswith(f"{claim.earlier:%Y%m%d}"):
        return False
    return (claim.terms.quantity < 0) == (side.terms.quantity < 0)


def _counterparties(terms: Terms, names: Collection[str]) -> Sequence[str | None]:
    return terms.counterparty if terms.counterparty and "counterparty" in names else (None,)


def _key(terms: Terms, names: Iterable[str], counterparty: str | None) -> object:
    coarse = {"counterparty": counterparty, "expiry": terms.expiry and terms.expiry[:7]}
    return tuple([coarse[name] if name in coarse else getattr(terms, name) for name in names])
