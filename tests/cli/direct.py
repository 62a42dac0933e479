"""A client whose requests go straight to an engine, in place of the topics."""

from types import SimpleNamespace

import msgspec

from gateway.client import Client
from gateway.messages.clock import local_date, parse_time
from gateway.messages.codec import encode
from gateway.messages.outputs import Decision
from gateway.messages.scalars import decode_price
from gateway.messages.trading import Trade


def client(venue, firm):
    class Direct:
        async def decide(self, request, first_sent_ms):
            outputs = venue.send(firm, encode(request))
            (answer,) = (each for each in outputs if each.get("id") == request.id)
            return msgspec.convert(dict(answer), Decision, dec_hook=decode_price)

        async def earlier_entries(self):
            for each in venue.log:
                date = local_date(parse_time(each["time"])) if each.get("trade") else None
                is_own = each.get("sender") == firm and each.status in ("accepted", "pending")
                if date and is_own and date < local_date(venue.time_ms):
                    yield date, msgspec.convert(each["trade"], Trade, dec_hook=decode_price)

    class WithoutTopics(Client):
        async def _report_ends(self):
            return {}

    return WithoutTopics(SimpleNamespace(most_shards=lambda: 1), firm, Direct())
