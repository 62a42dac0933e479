"""Two days of inputs that hold every kind of event that a report must show."""

FIRMS = {"CLRFR": "CLRFR", "ABCFR": "CLRFR", "DEFLO": "DEFLO", "GHIPA": "GHIPA"}
THURSDAY, FRIDAY = "2017-07-27", "2017-07-28"


def side(participant, account, open_close="open", **more):
    own = {"trader": f"T-{participant}", "account": account, "open_close": open_close}
    return {"participant": participant, **own, **more}


def trade(id, quantity, buyer, seller, **more):
    terms = {"facility": "block", "product": "FDAX", "expiry": "2017-09", "price": "12200"}
    fields = {"id": id, "quantity": quantity, "buyer": buyer, "seller": seller} | terms | more
    sender = (buyer or more["buyers"][0])["participant"]
    return {"type": "trade", "sender": sender} | {k: v for k, v in fields.items() if v is not None}


def follow(kind, sender, trade_ref, **more):
    return {
        "type": kind,
        "sender": sender,
        "id": f"{kind}-{trade_ref[-2:]}",
        "trade_ref": trade_ref,
        **more,
    }


def market(previous_day):
    yield {"type": "margin_parameter", "product": "FDAX", "value": "8", "unit": "percent"}
    for product, price in (("FDAX", "12200"), ("FXXP", "380")):
        settled = {"product": product, "expiry": "2017-09", "date": previous_day, "price": price}
        yield {"type": "settlement", **settled}


def thursday():
    for firm, clearer in FIRMS.items():
        approves = [] if firm == "GHIPA" else ["*"]
        record = {"participant": firm, "clearing_member": clearer, "auto_approve": approves}
        yield {"type": "participant", **record}
    yield from market("2017-07-26")
    yield trade("T0", 260, side("ABCFR", "A2"), side("DEFLO", "P1"))


def friday():
    yield from market(THURSDAY)
    yield {"type": "margin_parameter", "product": "FXXP", "value": "8", "unit": "percent"}
    series = {"product": "ODAX", "expiry": "2017-09"}
    for strike, put_call in (("12200", "call"), ("12400", "call")):
        limits = {"low": "1", "high": "500", "until": f"{FRIDAY}T20:00:00Z"}
        yield {
            "type": "interval_override",
            **series,
            "strike": strike,
            "put_call": put_call,
            **limits,
        }
    limit = {"id": "L1", "participant": "ABCFR", "product": "FDAX", "max_quantity": 600}
    yield {"type": "limit", "sender": "CLRFR", **limit}

    yield trade("T1", 250, side("ABCFR", "A1"), side("DEFLO", "M1"))
    yield trade("T2", 400, side("DEFLO", "M1"), side("ABCFR", "A1", "close"))
    yield trade("T1", 250, side("ABCFR", "A1"), side("DEFLO", "M1"))
    yield trade("-A1", 601, side("DEFLO", "P1"), side("ABCFR", "A1"))

    yield trade("T3", 300, side("ABCFR", "P1"), {"participant": "GHIPA"})
    ref = "20170728:FDAX:ABCFR:T3"
    yield follow("confirm", "GHIPA", ref, trader="T-GHIPA", account="P3", open_close="open")
    yield follow("cancel", "ABCFR", ref)
    yield follow("cancel", "GHIPA", ref)

    buyers = [side("DEFLO", "P1", quantity=250), side("CLRFR", "P1", quantity=300)]
    yield trade("T4", 550, None, None, buyers=buyers, sellers=[side("ABCFR", "P2", quantity=550)])

    legs = [
        {"side": "buy", "expiry": "2017-09", "strike": "12200", "put_call": "call"},
        {"side": "sell", "ratio": 2, "expiry": "2017-09", "strike": "12400", "put_call": "call"},
    ]
    hedge = {"side": "sell", "expiry": "2017-09", "quantity": 20, "price": "12200"}
    strategy = {
        "product": "ODAX",
        "expiry": None,
        "price": "-5",
        "legs": legs,
        "futures_leg": hedge,
    }
    yield trade("T5", 500, side("DEFLO", "A5"), side("CLRFR", "M1"), **strategy)
    yield trade("T6", 100, side("DEFLO", "P1"), side("CLRFR", "P1"), product="FXXP", price="380")

    ref = "20170727:FDAX:ABCFR:T0"
    yield follow("give_up", "ABCFR", ref, to="GHIPA")
    yield follow("take_up", "GHIPA", ref, trader="T-GHIPA", account="A7")
    yield follow("approve_give_up", "CLRFR", ref)

    yield trade("T7", 250, side("DEFLO", "P1"), {"participant": "GHIPA"})
    yield {"type": "stop", "sender": "CLRFR", "id": "S1", "participant": "ABCFR"}
    yield trade("T8", 250, side("ABCFR", "A1"), side("DEFLO", "P1"))
    yield trade("T9", 250, side("DEFLO", "P1"), side("CLRFR", "P1"), **{"x;=1+1": 1})


def inputs():
    for day, lines in ((THURSDAY, thursday()), (FRIDAY, friday())):
        for second, line in enumerate(lines):
            yield line | {"time": f"{day}T10:00:{second:02}Z"}
    # Late enough for T7 to expire. Its answer is the day's last output.
    last = {"type": "release", "sender": "CLRFR", "id": "R1", "participant": "ABCFR"}
    yield last | {"time": f"{FRIDAY}T11:00:00Z"}
