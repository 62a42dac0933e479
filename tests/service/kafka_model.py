"""Input topics in memory, with transactions and brokers, for a Sequencer to fetch from."""

import json
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from gateway.kafka.batches import split
from gateway.kafka.fetch import Fetched
from gateway.kafka.topics import Topics
from gateway.messages.records import Output
from gateway.service.commit.uncommitted import Uncommitted
from gateway.service.formats import Progress
from gateway.service.ordering import REQUEST_WEIGHT, Fetch, Now, Sequencer
from tests.kafka import wire

NAMES = ("entries.A", "entries.B", "market", "control.CM", "control.OPERATOR")
# CM clears for A, and the others clear for themselves.
CLEARERS = {"A": "CM"}


@dataclass
class Log:
    broker: int
    # First offset, the offset after it, and the bytes.
    batches: list = field(default_factory=list)
    # By producer, the first offset of its open transaction.
    open: dict = field(default_factory=dict)
    # Producer, first offset and the marker's offset.
    aborted: list = field(default_factory=list)
    end: int = 0

    @property
    def stable_end(self):
        return min(self.open.values(), default=self.end)

    def append(self, values, time_ms, producer=None, **options):
        if producer is not None:
            self.open.setdefault(producer, self.end)
            flags = options.get("flags", wire.APPEND_TIME) | wire.TRANSACTIONAL
            options |= {"producer": producer, "flags": flags}
        data = wire.batch(values, offset=self.end, time_ms=time_ms, **options)
        self.batches.append((self.end, self.end + len(values), data))
        self.end += len(values)

    def finish(self, producer, commit=True):
        if not commit:
            self.aborted.append((producer, self.open[producer], self.end))
        self.append([b""], 0, producer, flags=wire.MARKER)
        del self.open[producer]

    def answer(self, offset, committed, most):
        end = self.stable_end if committed else self.end
        found = [data for first, after, data in self.batches if offset < after and first < end]
        aborted = [(producer, first) for producer, first, last in self.aborted if last >= offset]
        batches, following = split(b"".join(found[:most]), aborted if committed else (), offset)
        return Fetched(0, self.end, self.stable_end, batches, following)


class Rules:
    """An entry names its counterparty in `with`."""

    now_ms = 0

    def is_stop(self, record):
        return json.loads(record.value).get("type") == "stop"

    def only_lowers(self, record):
        return json.loads(record.value).get("lowers", False)

    def controlled(self, record):
        firm = json.loads(record.value).get("participant")
        return {firm} if firm else None

    def controllers(self, record):
        firms = {record.sender, json.loads(record.value).get("with", record.sender)}
        return firms | {CLEARERS.get(firm, firm) for firm in firms}


class Inputs:
    """Each topic starts with one partition, on a broker of its own unless `brokers` is less."""

    def __init__(self, names=NAMES, *, simulation=False, skew_ms=0, brokers=99):
        self.logs = {self.place(name): Log(n % brokers) for n, name in enumerate(names)}
        self.options = {"simulation": simulation, "skew_ms": skew_ms}
        self.now = Now(broker_ms=50, local_ms=10**12, day_end_ms=10**15)
        self.now_s = 1.0
        self.rules = Rules()
        self.restart(Progress())

    @staticmethod
    def place(name, index=0):
        return TopicPartition(f"otc.{name}", index)

    def log(self, name):
        return self.logs[self.place(name)]

    def restart(self, progress):
        self.sequencer = Sequencer(progress, **self.options)
        self.assign()

    def assign(self):
        found = {p: (*Topics().origin(p.topic), log.broker) for p, log in self.logs.items()}
        self.sequencer.assign(found, also_ask=0)

    def append(self, name, time_ms, *messages, **options):
        """A message may be just its id."""
        values = [json.dumps(m if isinstance(m, dict) else {"id": m}).encode() for m in messages]
        self.log(name).append(values, time_ms, **options)

    def tick(self):
        self.now_s += 1e-6
        return self.now_s

    def ask(self, broker, most=None):
        """The answer as the broker gives it now. It arrives with `deliver`."""
        offsets, asked_s = self.sequencer.brokers[broker].offsets(), self.tick()
        answers = {p: self.logs[p].answer(offset, True, most) for p, offset in offsets.items()}
        return Fetch(broker, offsets, asked_s, 0, answers)

    def deliver(self, fetch, most=None):
        fetch.answered_s = self.tick()
        self.sequencer.receive(fetch, self.now)
        if hidden := self.sequencer.hidden(fetch.broker):
            found = {p: self.logs[p].answer(offset, False, most) for p, offset in hidden.items()}
            scan = Fetch(fetch.broker, hidden, fetch.answered_s, self.tick(), found)
            self.sequencer.uncover(scan, self.now)
        self.sequencer.answered(fetch)

    def fetch(self, *names, most=None):
        """At most `most` batches from each."""
        for name in names:
            self.deliver(self.ask(self.log(name).broker, most), most)

    def barrier(self, but=None):
        """One round to fetch what there is, and one to see that nothing came before it."""
        for broker in [*self.sequencer.brokers] * 2:
            if but is None or broker != self.log(but).broker:
                self.deliver(self.ask(broker))

    def slice(self, budget=100):
        weight = budget * REQUEST_WEIGHT
        taken = self.sequencer.take(self.rules, self.now, weight, weight)
        self.uncommitted = Uncommitted(0)
        records = self.uncommitted.note(taken)
        refused = [record for record in records if b"junk" in (record.value or b"")]
        self.sequencer.decided(taken, [refusal(record) for record in refused], 1)
        return records

    def take(self, budget=100):
        return [json.loads(record.value)["id"] for record in self.slice(budget)]

    def drain(self):
        taken = []
        while ids := self.take():
            taken += ids
        return taken


def refusal(record):
    body = json.dumps({"sender": record.sender}).encode()
    return Output("rejected", "", body, [], "rejected", "", ("unknown_product",))


def message(kind, id_=None):
    return {"type": kind, "id": id_ or kind}


def stop(id_):
    return message("stop", id_)
