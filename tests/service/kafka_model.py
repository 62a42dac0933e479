"""Input topics in memory, with transactions and brokers, for a Sequencer to fetch from."""

import io
import json
from dataclasses import dataclass, field

import fastavro
from aiokafka import TopicPartition

from gateway.kafka.batches import split
from gateway.kafka.cluster import NO_LEADER
from gateway.kafka.fetch import Fetched
from gateway.kafka.topics import Topics
from gateway.messages.formats import lacks_schema
from gateway.messages.records import Output
from gateway.messages.schema_ids import Meaning
from gateway.service.commit.uncommitted import Uncommitted
from gateway.service.formats import Progress
from gateway.service.ordering import Fetch, Now, Origin, Sequencer
from gateway.service.turn import Turn
from tests.kafka import wire
from tests.support import typed

NAMES = ("entries.A", "entries.B", "market", "control.CM", "control.OPERATOR")
# CM clears for A, and the others clear for themselves.
CLEARERS = {"A": "CM"}
_JUNK = Output("rejected", "", b"", [], "rejected", "", ("unknown_product",))
_PROPER = Output("accepted", "", b"", [], "accepted")
_IN_AVRO = {"type": "type", "id": "id", "with": "participant", "trade_ref": "trade_ref"}
_FIELDS = [{"name": name, "type": ["null", "string"]} for name in _IN_AVRO.values()]
_SCHEMA = {"type": "record", "name": "Any", "fields": _FIELDS}
_TEXT, _PARSED = json.dumps(_SCHEMA), fastavro.parse_schema(_SCHEMA)


def in_avro(fields, schema_id):
    return typed.avro(_PARSED, {to: fields.get(name) for name, to in _IN_AVRO.items()}, schema_id)


def fields_of(record):
    if record.value[0]:
        return json.loads(record.value)
    found = fastavro.schemaless_reader(io.BytesIO(record.value[5:]), _PARSED)
    return {name: found[to] for name, to in _IN_AVRO.items() if found[to]}


class _Noting(Uncommitted):
    def __init__(self):
        super().__init__(0)
        self.records = []

    def note(self, found, records, *more):
        super().note(found, records, *more)
        self.records += records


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
    """Stands in for the engine. An entry names its counterparty in `with`."""

    now_ms, shards = 0, 1
    # The senders and IDs of the `schema` messages applied, and the ids that came before theirs.
    known = unread = frozenset()

    def meaning_of(self, record, schema_id):
        is_known = (record.sender, schema_id) in self.known
        return Meaning(schema_id, "avro", _TEXT, 0) if is_known else None

    def is_stop(self, record):
        return fields_of(record).get("type") == "stop" and not lacks_schema(record)

    def with_clearer(self, firm):
        return {firm, CLEARERS.get(firm, firm)}

    def could_free(self, release, entries):
        if any(map(lacks_schema, entries)):
            return True
        return any(release.sender in ("OPERATOR", *self.controllers(each)) for each in entries)

    def changes_rights(self, record, senders, *, to_stop=False):
        return fields_of(record).get("rights_of") in senders

    def may_need_preparing(self, record):
        return False

    def process(self, records):
        return [*map(self._decide, records)]

    def _decide(self, record):
        value = record.value or b"junk"
        if b'"schema_id"' in value:
            self.known |= {(record.sender, fields_of(record)["schema_id"])}
        if lacks_schema(record) and not record.set_aside:
            self.unread |= {fields_of(record)["id"]}
        return _JUNK if b"junk" in value else _PROPER

    def controllers(self, record):
        if lacks_schema(record):
            return {record.sender}
        firms = {record.sender, fields_of(record).get("with", record.sender)}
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
        usual = self.options["simulation"], {}, self.rules.meaning_of
        origins = (Origin(place, *Topics().origin(place.topic), *usual) for place in self.logs)
        found = {each.partition: (each, self.logs[each.partition].broker) for each in origins}
        self.sequencer.assign(found, also_ask=0)

    def lose_leader(self, name):
        """Returns a function that brings it back."""
        log = self.log(name)
        broker, log.broker = log.broker, NO_LEADER
        self.assign()

        def bring_back():
            log.broker = broker
            self.assign()

        return bring_back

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
        broker = self.sequencer.brokers[fetch.broker]
        if hidden := broker.hidden():
            found = {p: self.logs[p].answer(offset, False, most) for p, offset in hidden.items()}
            scan = Fetch(fetch.broker, hidden, fetch.answered_s, self.tick(), found)
            self.sequencer.receive(scan, self.now, is_hidden=True)
        broker.answered(fetch)

    def fetch(self, *names, most=None):
        """At most `most` batches from each."""
        for name in names:
            self.deliver(self.ask(self.log(name).broker, most), most)

    def barrier(self, but=None):
        """One round to fetch what there is, and one to see that nothing came before it."""
        for broker in [*self.sequencer.brokers] * 2:
            if but is None or broker != self.log(but).broker:
                self.deliver(self.ask(broker))

    def slice(self, budget=100, flood_budget=None):
        work = self.uncommitted = _Noting()
        turn, spare = Turn(self.rules, work, budget, 60), Turn(self.rules, work, budget, 60)
        self.taken = self.sequencer.take(turn, self.now, None if flood_budget == 0 else spare)
        return work.records

    def take(self, budget=100):
        """The id of one that was set aside ends with a `!`."""
        return [fields_of(r)["id"] + "!" * bool(r.set_aside) for r in self.slice(budget)]

    def drain(self):
        taken = []
        while ids := self.take():
            taken += ids
        return taken


def message(kind, id_=None):
    return {"type": kind, "id": id_ or kind}


def stop(id_):
    return message("stop", id_)
