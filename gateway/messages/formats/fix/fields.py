"""The tags of a FIX message: framing checked, values typed, every refusal naming its tag."""

import re
from collections.abc import Iterable
from enum import IntEnum
from itertools import islice, pairwise
from typing import Any, TypeVar

from simplefix.data import RAW_DATA_TAGS, RAW_LEN_TAGS

from gateway.messages.formats.fix.harmless import FIRST_USER_TAG, HARMLESS_TAGS, LATER_FIX_TAGS
from gateway.messages.reasons import Refusal, malformed, too_large
from gateway.messages.scalars import MAX_QUANTITY, MAX_RECORD_BYTES, Price, conforms, parse_price

T = TypeVar("T")


class Tag(IntEnum):
    """The tags that are read from a report, under their standard names."""

    Account = 1
    BeginString = 8
    BodyLength = 9
    CheckSum = 10
    ClOrdID = 11
    Currency = 15
    ExecRefID = 19
    ExecTransType = 20
    SecurityIDSource = 22
    LastPx = 31
    LastQty = 32
    MsgType = 35
    OrdStatus = 39
    PossDupFlag = 43
    SecurityID = 48
    SenderCompID = 49
    SendingTime = 52
    Side = 54
    Symbol = 55
    Text = 58
    TransactTime = 60
    SettlType = 63
    TradeDate = 75
    PositionEffect = 77
    NoAllocs = 78
    ProcessCode = 81
    PossResend = 97
    OrigSendingTime = 122
    ExecType = 150
    SecurityType = 167
    MaturityMonthYear = 200
    PutOrCall = 201
    StrikePrice = 202
    OptAttribute = 206
    ContractMultiplier = 231
    NoStipulations = 232
    UnderlyingSecurityDesc = 307
    UnderlyingSymbol = 311
    MessageEncoding = 347
    EncodedText = 355
    ExecRestatementReason = 378
    PriceType = 423
    NetGrossInd = 430
    MultiLegReportingType = 442
    PartyIDSource = 447
    PartyID = 448
    PartyRole = 452
    CFICode = 461
    TradeReportTransType = 487
    SecondaryExecID = 527
    MaturityDate = 541
    NoSides = 552
    NoLegs = 555
    TradeReportID = 571
    TradeReportRefID = 572
    MatchStatus = 573
    ClearingInstruction = 577
    ContractSettlMonth = 667
    ClearingBusinessDate = 715
    SideMultiLegReportingType = 752
    NoPosAmt = 753
    BookingType = 775
    CopyMsgIndicator = 797
    AvgPxIndicator = 819
    TradeLinkID = 820
    TradeAllocIndicator = 826
    TrdType = 828
    TrdSubType = 829
    QtyType = 854
    SecondaryTrdType = 855
    TradeReportType = 856
    UnderlyingQty = 879
    TrdMatchID = 880
    SecondaryTradeReportRefID = 881
    TrdRptStatus = 939
    SideTrdSubTyp = 1008
    SideLastQty = 1009
    AsOfIndicator = 1015
    RootPartyID = 1117
    RootPartyIDSource = 1118
    RootPartyRole = 1119
    TradeHandlingInstr = 1123
    OrigTradeHandlingInstr = 1124
    OrigTradeDate = 1125
    OrigTradeID = 1126
    OrigSecondaryTradeID = 1127
    NoSettlDetails = 1158
    SettlMethod = 1193
    ExerciseStyle = 1194
    FlexibleIndicator = 1244
    ApplResendFlag = 1352
    OptPayoutType = 1482
    NoComplexEvents = 1483
    RegulatoryTradeID = 1903
    RegulatoryTradeIDType = 1906


class Role(IntEnum):
    """The values of PartyRole that are read."""

    FIRM = 1
    CLEARING_FIRM = 4
    SETTLEMENT_LOCATION = 10
    TRADER = 12
    CONTRA_FIRM = 17
    POSITION_ACCOUNT = 38


Pair = tuple[int, bytes]
Json = dict[str, Any]

_HEAD = re.compile(rb"8=(?:FIX\.4\.4|FIXT\.1\.1)\x01(?:9=([0-9]{1,9})\x01)?")
_TRAILER = re.compile(rb"\x0110=([0-9]{3})\x01")
_TRAILER_BYTES = len(b"10=000\x01")
# FIX allows leading zeros and a bare point, and no exponent.
_FLOAT = re.compile(r"(-?)(?=\.?[0-9])([0-9]*+)(?:\.([0-9]*+))?")
_WHOLE = re.compile(r"(?=[0-9])0*+([0-9]{0,9})(?:\.0*+)?")
_MOST_FIELDS = 4000
_MOST_ENTRIES = 100
_LONGEST_NUMBER = 20
# A data field can hold separators, so a field before it gives its length.
_LENGTH_TAGS, _DATA_TAGS = frozenset(RAW_LEN_TAGS), frozenset(RAW_DATA_TAGS)
_LAST_TAG = int(Tag.CheckSum)
_FRAMING_TAGS = _LENGTH_TAGS | _DATA_TAGS | {_LAST_TAG}
_SHOWN_CHARS = 40


def refusal(tag: Tag, problem: str) -> Refusal:
    return malformed(f"FIX tag {tag.value} ({tag.name}) {problem}")


def shown(text: str) -> str:
    return repr(text[:_SHOWN_CHARS])


def parse(value: bytes) -> list[Pair]:
    """Of exactly one whole message, the pairs but for those known to change nothing."""
    if len(value) > MAX_RECORD_BYTES:
        raise too_large(value)
    value = value.rstrip(b"\r\n")
    _check_frame(value)
    try:
        return _pairs(value)
    except ValueError:
        text = "a FIX field is not of the form tag=value, or a length tag is not a number"
        raise malformed(text) from None


def _pairs(value: bytes) -> list[Pair]:
    """Not by simplefix, which loops over each byte and copies the rest at each field."""
    pairs: list[Pair] = []
    pieces, end, data_bytes = iter(value.split(b"\x01")), 0, 0
    for piece in islice(pieces, _MOST_FIELDS):
        end += len(piece) + 1
        name, equals, text = piece.partition(b"=")
        if not equals or len(name) > _LONGEST_NUMBER:
            raise ValueError
        if (tag := int(name)) in _FRAMING_TAGS or not text:
            if data_bytes > 0 and tag in _DATA_TAGS:
                start = end - len(text) - 1
                end = start + data_bytes + 1
                text, data_bytes = _data(value, tag, start, end), 0
                inside = text.count(b"\x01")
                next(islice(pieces, inside, inside), None)
            elif not text:
                raise malformed(f"FIX tag {tag} has no value")
            elif tag == _LAST_TAG:
                if end < len(value):
                    raise _not_last()
                return pairs
            elif tag in _LENGTH_TAGS:
                if len(text) > _LONGEST_NUMBER:
                    raise ValueError
                data_bytes = int(text)
                continue
        if tag not in HARMLESS_TAGS and (tag < FIRST_USER_TAG or tag in LATER_FIX_TAGS):
            pairs.append((tag, text))
    raise malformed(f"a FIX message has at most {_MOST_FIELDS} fields")


def _data(value: bytes, tag: int, start: int, end: int) -> bytes:
    if end >= len(value):
        raise _not_last()
    if value[end - 1] != 1:
        raise malformed(f"FIX tag {tag} does not have the length that was given for it")
    return value[start : end - 1]


def _decoded(text: bytes) -> str:
    """FIX's own Latin-1 is hardly ever valid UTF-8 too."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _code(text: str) -> str:
    """An integer can have leading zeros."""
    return (text.lstrip("0") or "0") if text.isdigit() else text


def _not_last() -> Refusal:
    return refusal(Tag.CheckSum, "must occur once, as the last field")


def _check_frame(value: bytes) -> None:
    if not (head := _HEAD.match(value)):
        raise refusal(Tag.BeginString, "must be FIX.4.4 or FIXT.1.1, followed by SOH (byte 1)")
    if head[1] is None:
        raise refusal(Tag.BodyLength, "must be the second field, and a number")
    if not (trailer := _TRAILER.fullmatch(value[-_TRAILER_BYTES - 1 :])):
        raise refusal(Tag.CheckSum, "must be the last field: three digits, followed by SOH")
    if int(head[1]) != (length := len(value) - _TRAILER_BYTES - head.end()):
        raise refusal(Tag.BodyLength, f"is {int(head[1])}, but the body has {length} bytes")
    if int(trailer[1]) != (checksum := sum(value[:-_TRAILER_BYTES]) % 256):
        raise refusal(Tag.CheckSum, f"is {trailer[1].decode()}, but should be {checksum:03}")


class Fields:
    """A message or one entry of a group. A tag that is read must be there exactly once."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self._values: dict[int, list[bytes]] = {}
        for tag, text in pairs:
            self._values.setdefault(tag, []).append(text)

    def __contains__(self, tag: Tag) -> bool:
        return tag in self._values

    @property
    def tags(self) -> set[int]:
        return set(self._values)

    def text(self, tag: Tag) -> str:
        values = self._values.get(tag, ())
        if len(values) != 1:
            raise refusal(tag, "occurs more than once" if values else "is missing")
        return _decoded(values[0])

    def first(self, tag: Tag) -> str | None:
        return _decoded(self._values[tag][0]) if tag in self._values else None

    def code(self, tag: Tag) -> str:
        return _code(self.text(tag))

    def codes(self, tag: Tag) -> set[str]:
        """All its values, in whatever groups."""
        if len(values := set(self._values.get(tag, ()))) > _MOST_ENTRIES:
            raise refusal(tag, f"has more than {_MOST_ENTRIES} different values")
        return {_code(_decoded(text)) for text in values}

    def flag(self, tag: Tag) -> bool:
        return tag in self and self.choice(tag, {"Y": "yes", "N": "no"}) == "yes"

    def invalid(self, tag: Tag, expected: str) -> Refusal:
        return refusal(tag, f"is {shown(self.text(tag))}; expected {expected}")

    def typed(self, tag: Tag, kind: Any) -> str:
        """The text, if it is a valid `kind` from `scalars`."""
        if not conforms(text := self.text(tag), kind):
            raise self.invalid(tag, kind.__metadata__[0].description)
        return text

    def choice(self, tag: Tag, choices: dict[str, T]) -> T:
        if (text := self.code(tag)) not in choices:
            raise self.invalid(tag, ", ".join(f"{key} ({name})" for key, name in choices.items()))
        return choices[text]

    def price(self, tag: Tag) -> Price:
        if not (match := _FLOAT.fullmatch(self.text(tag))):
            raise self.invalid(tag, "a decimal number such as 12200.5")
        try:
            return parse_price(f"{match[1]}{match[2] or 0}.{match[3] or 0}")
        except ValueError as error:
            raise refusal(tag, f"is out of range: {error}") from None

    def whole(self, tag: Tag, minimum: int = 1) -> int:
        match = _WHOLE.fullmatch(self.text(tag))
        if not match or (number := int(match[1] or 0)) < minimum:
            raise self.invalid(tag, f"a whole number from {minimum} to {MAX_QUANTITY}")
        return number


def split_group(pairs: list[Pair], first: Tag) -> list[list[Pair]]:
    """A repeating group's entries, each from its first tag up to the next entry."""
    tag = int(first)
    starts = [index for index, pair in enumerate(pairs) if pair[0] == tag]
    if len(starts) > _MOST_ENTRIES:
        raise refusal(first, f"begins more than {_MOST_ENTRIES} entries of one group")
    return [pairs[start:end] for start, end in pairwise([*starts, len(pairs)])]
