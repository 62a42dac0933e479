"""`Confirm` declares a trade's terms a second time, and must keep up with `Trade`."""

from gateway.messages.trading import Confirm, Trade


def test_a_confirmation_can_state_every_term_of_a_trade_but_its_sides():
    left_out = set(Trade.__struct_fields__) - set(Confirm.__struct_fields__)
    assert left_out == {"buyer", "seller", "buyers", "sellers"}
