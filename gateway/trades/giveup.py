"""Give-up and take-up (General Conditions 3.6, Trading Conditions 4.5 (7))."""

from dataclasses import dataclass

from msgspec import structs

from gateway.controls.checks import warnings
from gateway.controls.probes import Probes
from gateway.messages.outputs import Decision, Status
from gateway.messages.reasons import Code, Reason, Refusal, distinct, malformed
from gateway.messages.scalars import account_type
from gateway.messages.trading import (
    ApproveGiveUp,
    Decline,
    FollowUp,
    GiveUp,
    Side,
    TakeUp,
    Trade,
    buyer_count,
    sides_of,
    with_sides,
)
from gateway.reference.registry import Registry
from gateway.trades.answers import for_clearing, require_state, unknown_trade
from gateway.trades.bookkeeper import Bookkeeper
from gateway.trades.deal import Offer
from gateway.trades.facilities import FACILITIES
from gateway.trades.judge import Judge
from gateway.trades.ledger import Found
from gateway.trades.ticket import Outcome, Ticket
from gateway.trades.tickets import Tickets

_RULE = "Trading Conditions 4.5 (7)"


@dataclass
class GiveUps:
    """A side moves once the taker has taken it up and both Clearing Members have agreed.

    A firm that clears for itself agrees by giving up or taking up.
    """

    _registry: Registry
    _tickets: Tickets
    _judge: Judge
    _bookkeeper: Bookkeeper
    _probes: Probes

    def give_up(self, message: GiveUp, sender: str, time_ms: int) -> Outcome:
        self._check_day(message)
        found = self._bookkeeper.find_own(message.trade_ref, sender)
        require_state(found, "accepted")
        trade = found.deal.trade
        index = _own_side(trade, sender, message.side)
        self._registry.known_member(message.to)
        faults = _faults(trade, index)
        reasons = [Reason(Code.GIVE_UP_NOT_ALLOWED, _RULE, text, sender) for text in faults]
        return self._advance(found, Offer(index, message.to, [sender]), sender, time_ms, reasons)

    def take_up(self, message: TakeUp, sender: str, time_ms: int) -> Outcome:
        found, offers = self._offers(message, sender)
        offer = next((o for o in offers if o.taker == sender and o.account is None), None)
        if offer is None:
            raise Refusal(Code.WRONG_STATE, _RULE, f"no give-up waits for {sender} to take it up")
        reasons = []
        if account_type(message.account) == "M":
            text = "a trade is taken up onto an A or a P account"
            reasons.append(Reason(Code.GIVE_UP_NOT_ALLOWED, _RULE, text, sender))
        taken = Offer(
            offer.index, sender, [*offer.consents, sender], message.trader, message.account
        )
        taken.notes = {name: note for name, note in message.notes().items() if note} or None
        return self._advance(found, taken, sender, time_ms, reasons)

    def approve(self, message: ApproveGiveUp, sender: str, time_ms: int) -> Outcome:
        found, offers = self._offers(message, sender)
        for offer in (each for each in offers if message.to in (None, each.taker)):
            if sender not in offer.consents and sender in self._clearers(found, offer):
                agreed = structs.replace(offer, consents=[*offer.consents, sender])
                return self._advance(found, agreed, sender, time_ms, [])
        raise Refusal(Code.WRONG_STATE, _RULE, f"no give-up waits for the consent of {sender}")

    def decline(self, message: Decline, sender: str) -> Outcome | None:
        """Any of the four firms can end a give-up. None if the sender is in no such thing."""
        is_meant = message.waits_for == "give_up" or message.to
        if not is_meant and (message.waits_for or message.revision):
            return None
        found = self._bookkeeper.ledger.find(message.trade_ref)
        offers = self._visible_offers(found, sender) if found else []
        offers = [offer for offer in offers if message.to in (None, offer.taker)]
        if found is None or not offers:
            if is_meant:
                raise Refusal(Code.WRONG_STATE, _RULE, f"no such give-up involves {sender}")
            return None
        outcome = _outcome("applied", found, offers[0])
        outcome.decision.note = "the give-up has ended, and the trade stays where it was"
        _store_offer(found, offers[0].index, None)
        return outcome

    def _check_day(self, message: FollowUp) -> None:
        """By the trade_ref alone, since older trades are no longer held."""
        first = self._registry.day.first_give_up_day
        if message.trade_ref[:8] < f"{first:%Y%m%d}":
            text = f"only trades since {first} can still be given up"
            raise Refusal(Code.DEADLINE_PASSED, _RULE, text)

    def _offers(self, message: FollowUp, sender: str) -> tuple[Found, list[Offer]]:
        self._check_day(message)
        found = self._bookkeeper.ledger.find(message.trade_ref)
        if found is None or not (offers := self._visible_offers(found, sender)):
            raise unknown_trade(f"{message.trade_ref} on offer", sender)
        require_state(found, "accepted")
        return found, offers

    def _visible_offers(self, found: Found, firm: str) -> list[Offer]:
        return [
            offer
            for offer in found.deal.offers or ()
            if firm in (_giver(found, offer), offer.taker, *self._clearers(found, offer))
        ]

    def _clearers(self, found: Found, offer: Offer) -> list[str]:
        firms = (_giver(found, offer), offer.taker)
        return [self._registry.known_member(firm).clearing_member for firm in firms]

    def _advance(
        self, found: Found, offer: Offer, sender: str, time_ms: int, reasons: list[Reason]
    ) -> Outcome:
        taken = _as_taken_up(found.deal.trade, offer)
        ticket, clearers = self._ticket(found, taken, offer.index), self._clearers(found, offer)
        if offer.account is None and sender != clearers[1]:
            ticket.unchecked = [offer.taker]
        if _is_on_side(found, offer, as_first_named=bool(ticket.unchecked)):
            text = f"{offer.taker} is already on this side"
            reasons.append(Reason(Code.GIVE_UP_NOT_ALLOWED, _RULE, text, sender))
        reasons += self._judge.reasons(ticket, _giver(found, offer), found.ref, time_ms, "give-up")
        if not self._still_trades(ticket, time_ms):
            reasons.append(Reason(Code.DEADLINE_PASSED, _RULE, "the contract no longer trades"))
        if reasons:
            decision = Decision("rejected", "", reasons=distinct(reasons))
            probes = self._probes.count(ticket.stakes, reasons, sender, found.ref, time_ms)
            return Outcome(
                decision, [r.participant for r in reasons if r.participant], warnings=probes
            )

        awaiting = offer.awaiting(clearers)
        outcome = _outcome("pending" if awaiting else "transferred", found, offer)
        if awaiting:
            outcome.decision.awaiting = awaiting
            outcome.decision.unchecked = [*ticket.unchecked] or None
        else:
            if booked := found.deal.clearers:
                outcome.unbooked = [(ticket.parties[0].firm, booked[offer.index])]
            self._bookkeeper.transfer(found, offer.index, taken, ticket)
            for_clearing(outcome.decision, found.deal)
            outcome.warnings = warnings(ticket.stakes, found.ref, time_ms)
        _store_offer(found, offer.index, offer if awaiting else None)
        return outcome

    def _ticket(self, found: Found, taken: Trade, index: int) -> Ticket:
        """In today's terms. Its parties are giver and taker, and its stakes the taker's."""
        tickets = self._tickets
        ticket, given = (
            tickets.of(tickets.today(each, found.day)) for each in (taken, found.deal.trade)
        )
        ticket.parties = given.parties[index], ticket.parties[index]
        ticket.stakes = ticket.stakes_of([index])
        ticket.given = self._bookkeeper.parted_with(found, index, given.stakes_of([index]))
        return ticket

    def _still_trades(self, ticket: Ticket, time_ms: int) -> bool:
        trade, day = ticket.trade, self._registry.day
        board = self._registry.known_board(trade.product)
        ends = [(board, last) for last in FACILITIES[trade.facility].last_days(trade, board)]
        if hedge := ticket.hedge:
            ends.append((hedge.board, hedge.board.expiries.get(hedge.expiry)))
        return all(last and time_ms < each.ends_ms(last, day) for each, last in ends)


def end_offers(found: Found, note: str) -> list[Outcome]:
    """The caller saves the deal."""
    outcomes = [_outcome("applied", found, offer) for offer in found.deal.offers or ()]
    for each in outcomes:
        each.decision.note = note
    found.deal.offers = None
    return outcomes


def _outcome(status: Status, found: Found, offer: Offer) -> Outcome:
    trade = found.deal.trade
    decision = Decision(status, "", trade=trade, transfer=offer.transfer(trade))
    return Outcome(
        decision, [_giver(found, offer), offer.taker], first_parties=found.deal.first_parties(offer)
    )


def _as_taken_up(trade: Trade, offer: Offer) -> Trade:
    sides = list(sides_of(trade))
    taken = Side(offer.taker, offer.trader, offer.account, "open", sides[offer.index].quantity)
    sides[offer.index] = structs.replace(taken, **offer.notes or {})
    return with_sides(trade, sides)


def _is_on_side(found: Found, offer: Offer, *, as_first_named: bool) -> bool:
    trade, buyers = found.deal.trade, buyer_count(found.deal.trade)
    hidden = found.deal.first_parties(offer) if as_first_named else {}
    return any(
        hidden.get(index, side.participant) == offer.taker
        and (index < buyers) == (offer.index < buyers)
        for index, side in enumerate(sides_of(trade))
    )


def _giver(found: Found, offer: Offer) -> str:
    return sides_of(found.deal.trade)[offer.index].participant


def _store_offer(found: Found, index: int, offer: Offer | None) -> None:
    others = [other for other in found.deal.offers or () if other.index != index]
    found.deal.offers = [*others, offer] if offer else others or None
    found.save()


def _own_side(trade: Trade, firm: str, wanted: str | None) -> int:
    buyers = buyer_count(trade)
    own = [
        index
        for index, side in enumerate(sides_of(trade))
        if side.participant == firm and wanted in (None, "buy" if index < buyers else "sell")
    ]
    if not own:
        raise Refusal(Code.NOT_AUTHORIZED, _RULE, f"{firm} has no such side in the trade")
    if len(own) > 1:
        raise malformed(f"{firm} is on both sides, so `side` must say which")
    return own[0]


def _faults(trade: Trade, index: int) -> list[str]:
    side = sides_of(trade)[index]
    rules = {
        "only a trade on an A account can be given up": account_type(side.account) != "A",
        "only an opening trade can be given up": side.open_close == "close",
        "an option-share combination cannot be given up": trade.share_leg is not None,
    }
    return [text for text, broken in rules.items() if broken]
