"""A client whose requests go straight to an engine, in place of the topics."""

import msgspec

from gateway.client import Client
from gateway.messages.codec import encode
from gateway.messages.outputs import Decision
from gateway.messages.scalars import decode_price


def client(venue, firm):
    class Direct:
        async def decide(self, request, first_sent_ms):
            (answer,) = venue.send(firm, encode(request))
            return msgspec.convert(dict(answer), Decision, dec_hook=decode_price)

    return Client(None, firm, Direct())
