import msgspec

from gateway.cli.render.trades import terms
from gateway.messages.outputs import Decision
from gateway.messages.scalars import decode_price
from gateway.tools.reports import books
from tests.support.kit import DEC, SEP, Venue


def test_each_leg_of_a_futures_strategy_is_reported():
    legs = [{"side": "buy", "expiry": SEP}, {"side": "sell", "ratio": 2, "expiry": DEC}]
    answer = Venue().accepted(expiry=None, price="-12180", legs=legs)
    decision = msgspec.convert(dict(answer), Decision, dec_hook=decode_price)
    booked = [books.Booking(decision, decision.trade, "accepted", decision.trade.buyer, 0, 1)]
    (row,) = books.trades(booked).rows()
    assert "buyer buys 1 x 2017-09; buyer sells 2 x 2017-12" in row
    held = [(row[3], row[7], row[8]) for row in books.positions(booked).rows()]
    assert held == [(SEP, 250, 0), (DEC, 0, 500)]
    assert "250 FDAX +2017-09 -2x2017-12 at -12180" in terms(answer["trade"])
