"""Engines and a monitor, driven as the service drives them but without Kafka."""

import json
from collections import Counter
from datetime import datetime

from prometheus_client.parser import text_string_to_metric_families

from gateway.engine import Engine
from gateway.messages.records import Record
from gateway.service.monitor.monitor import Monitor
from gateway.web import metrics


def utc(clock, date="2017-07-28"):
    """Frankfurt is two hours ahead on this Friday."""
    return f"{date}T{clock}:00Z"


def ms(time):
    return int(datetime.fromisoformat(time).timestamp() * 1000)


def line(kind, clock, **fields):
    return {"type": kind, "time": utc(clock), **fields}


def firm(name, clearer):
    return line("participant", "04:00", participant=name, clearing_member=clearer, auto_approve="*")


def settlement(expiry, price, product="FDAX"):
    return line(
        "settlement", "04:00", product=product, expiry=expiry, date="2017-07-27", price=price
    )


def market_trade(clock, price, expiry="2017-09"):
    return line("market_trade", clock, product="FDAX", expiry=expiry, price=price, quantity=1)


def trade(id_, clock="08:00", price="12200", quantity=250, **fields):
    def side(name):
        return {"participant": name, "trader": "TRD001", "account": "A1", "open_close": "open"}

    terms = {"product": "FDAX", "expiry": "2017-09", "price": price, "quantity": quantity}
    parties = {"sender": "ABCFR", "buyer": side("ABCFR"), "seller": side("DEFLO")}
    return line("trade", clock, id=id_, facility="block") | terms | parties | fields


def control(kind, id_, clock="04:00", **fields):
    return line(kind, clock, id=id_, sender="CLRFR", participant="ABCFR") | fields


def statement(name, quantity):
    held = [{"product": "FDAX", "expiry": "2017-09", "quantity": quantity}] if quantity else []
    return control("positions", f"B{name}", participant=name, as_of="2017-07-27", positions=held)


FIRMS = [firm("CLRFR", "CLRFR"), firm("ABCFR", "CLRFR"), firm("DEFLO", "CLRFR")]
# September's interval is then 12200 ± a fifth of 8%, widened by 0.2%: 11980.7904 to 12419.9904.
MORNING = [
    *FIRMS,
    settlement("2017-09", "12200"),
    settlement("2017-12", "12190"),
    line("margin_parameter", "04:00", product="FDAX", value="8", unit="percent"),
]


def record(message):
    fields = dict(message)
    sender, time_ms = fields.pop("sender", "OPERATOR"), ms(fields.pop("time"))
    return Record(sender, time_ms, json.dumps(fields).encode())


class Rig:
    def __init__(self, *, watch=("FDAX",), live_page=False, simulation=True, shards=1):
        self.monitor = Monitor(watch, live_page=live_page)
        self.engines = [Engine(shard=number, shards=shards) for number in range(shards)]
        self.monitor.started(shards, simulation=simulation)
        for number, engine in enumerate(self.engines):
            self.monitor.shard_assigned(number)
            self.monitor.shard_restored(number, engine, 1.5)
        self.monitor.group_joined()

    def commit(self, *messages, broker_time_ms=0):
        records, published = [record(message) for message in messages], []
        for number, engine in enumerate(self.engines):
            outputs = engine.process(records)
            times = Counter(each.time_ms for each in records)
            self.monitor.batch_committed(number, times, outputs, 0.004, broker_time_ms)
            published += outputs
        return published

    async def scrape(self):
        return Samples((await metrics.render(self.monitor)).decode())


class Samples:
    def __init__(self, text):
        self.text = text
        self.all = [s for family in text_string_to_metric_families(text) for s in family.samples]

    def values(self, name, **labels):
        return [
            sample.value
            for sample in self.all
            if sample.name == f"gateway_{name}" and labels.items() <= sample.labels.items()
        ]

    def one(self, name, **labels):
        (value,) = self.values(name, **labels)
        return value
