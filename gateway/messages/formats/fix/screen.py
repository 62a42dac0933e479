"""Refuses a report that says more than the request made of it would."""

from gateway.messages.formats.fix.fields import Fields, Role, Tag, refusal, shown
from gateway.messages.formats.fix.harmless import FIRST_USER_ROLE, HARMLESS_ROLES, LEG_TAGS
from gateway.messages.reasons import malformed

_STRATEGY = "send a strategy as JSON"
_GIVE_UP = "the trade is booked to its parties, and a give-up follows it as JSON"
_ONLY_LISTED = "the gateway has no other terms"

# The values that mean what a report without the tag does, and why no other can be taken.
_PLAIN: dict[Tag, tuple[str, str]] = {
    Tag.ProcessCode: ("0 1", _GIVE_UP),
    Tag.ClearingInstruction: ("0 5 6 12 13", "every trade is cleared in the usual way"),
    Tag.TradeAllocIndicator: ("0", _GIVE_UP),
    Tag.NoAllocs: ("0", _GIVE_UP),
    Tag.TradeHandlingInstr: ("0 1 2 3", _GIVE_UP),
    Tag.CopyMsgIndicator: ("N", "a drop copy is no request"),
    Tag.AsOfIndicator: ("0", "a trade is entered on its own day"),
    Tag.PriceType: ("1 2", "LastPx is the price as the product is quoted"),
    Tag.NetGrossInd: ("2", "LastPx is the price without commission"),
    Tag.AvgPxIndicator: ("0", "prices are not averaged"),
    Tag.QtyType: ("1", "LastQty counts contracts"),
    Tag.TrdSubType: ("33 34 37 39", "TrdType alone gives the facility"),
    Tag.SideTrdSubTyp: ("33 34 37 39", "TrdType alone gives the facility"),
    Tag.SecondaryTrdType: ("0 1 22 38", "TrdType alone gives the facility"),
    Tag.BookingType: ("0", _ONLY_LISTED),
    Tag.SettlType: ("0 2", _ONLY_LISTED),
    Tag.OptPayoutType: ("1", _ONLY_LISTED),
    Tag.NoStipulations: ("0", _ONLY_LISTED),
    Tag.NoComplexEvents: ("0", _ONLY_LISTED),
    Tag.NoSettlDetails: ("0", _ONLY_LISTED),
    Tag.NoPosAmt: ("0", "no payment goes with a trade"),
}
_SINGLE: dict[Tag, tuple[str, str]] = {
    Tag.NoLegs: ("0", _STRATEGY),
    Tag.MultiLegReportingType: ("1", _STRATEGY),
    Tag.SideMultiLegReportingType: ("1", _STRATEGY),
}
_WHOLE: dict[Tag, tuple[str, str]] = dict.fromkeys(
    (Tag.MultiLegReportingType, Tag.SideMultiLegReportingType),
    ("1 3", "one leg cannot be ended alone"),
)
# These tell what has become of the trade. Any report can call it new or done.
_STATES = {
    Tag.ExecType: {
        "trade": "0 1 2 A F",
        "change": "0 1 2 A F 5 D E G",
        "confirm": "0 1 2 A F 5 D E G",
        "cancel": "0 1 2 A F 4 6 H",
        "decline": "0 1 2 A F 4 5 6 8 D E G H I",
    },
    Tag.OrdStatus: {
        "trade": "0 1 2 3 A B",
        "change": "0 1 2 3 A B 5 E",
        "confirm": "0 1 2 3 A B 5 E",
        "cancel": "0 1 2 3 A B 4 6",
        "decline": "0 1 2 3 A B 4 5 6 8 E",
    },
    Tag.ExecTransType: {
        "trade": "0", "change": "0 2", "confirm": "0 2", "cancel": "0 1", "decline": "0 1 2",
    },
    Tag.TrdRptStatus: {
        "trade": "0", "change": "0", "confirm": "0", "cancel": "0 2", "decline": "0 1",
    },
}  # fmt: skip
_ABOUT_AN_EARLIER_TRADE = (
    Tag.TradeReportRefID,
    Tag.SecondaryTradeReportRefID,
    Tag.ExecRefID,
    Tag.ExecRestatementReason,
    Tag.OrigTradeHandlingInstr,
    Tag.OrigTradeDate,
    Tag.OrigTradeID,
    Tag.OrigSecondaryTradeID,
)
_HOW_TO_FOLLOW_UP = "tag 856 (TradeReportType) or 487 says whether a report changes or cancels"
_KNOWN_TAGS = frozenset(map(int, Tag))
_ROLES = {
    Tag.PartyRole: HARMLESS_ROLES | set(Role),
    # The sides name these again.
    Tag.RootPartyRole: HARMLESS_ROLES
    | {Role.FIRM, Role.CLEARING_FIRM, Role.TRADER, Role.CONTRA_FIRM},
}
_GIVE_UP_ROLES = frozenset((14, 40, 47, 48, 78, 79, 80, 95, 96, 97, 98))


def screen(fields: Fields, kind: str) -> None:
    """`kind` is the type of the request."""
    only_ends = kind in ("cancel", "decline")
    for tag, (plain, why) in (_PLAIN | (_WHOLE if only_ends else _SINGLE)).items():
        if other := fields.codes(tag) - set(plain.split()):
            raise refusal(tag, f"is {shown(min(other))}, which is not supported: {why}")
    for tag, by_kind in _STATES.items():
        if other := fields.codes(tag) - set(by_kind[kind].split()):
            problem = f"is {shown(min(other))} in a report that is read as a `{kind}`"
            raise refusal(tag, f"{problem}; {_HOW_TO_FOLLOW_UP}")
    for tag in _ABOUT_AN_EARLIER_TRADE if kind == "trade" else ():
        if tag in fields:
            raise refusal(tag, f"refers to an earlier trade in a new entry; {_HOW_TO_FOLLOW_UP}")
    _check_roles(fields)
    if unknown := fields.tags - _KNOWN_TAGS - (LEG_TAGS if only_ends else set()):
        raise malformed(
            f"FIX tag {min(unknown)} is not supported, and could change what is traded or done"
        )


def _check_roles(fields: Fields) -> None:
    for tag, known in _ROLES.items():
        for code in sorted(fields.codes(tag)):
            role = int(code) if code.isascii() and code.isdigit() and len(code) < 10 else 0
            if role not in known and role < FIRST_USER_ROLE:
                why = _GIVE_UP if role in _GIVE_UP_ROLES else "it could change who holds the trade"
                raise refusal(tag, f"is {shown(code)}, which is not supported: {why}")
