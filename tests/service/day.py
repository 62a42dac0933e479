"""What the tests of the service share."""

import datetime as dt
import io
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess

from aiokafka import TopicPartition

from gateway.cli.main import main
from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.topics import HOMES
from gateway.messages.clock import format_time, parse_time
from gateway.service.recovery.journal import Start, apply, recorded_days
from tests.support.clearing import without_place
from tests.support.kafka import noon, rigged
from tests.support.kafka.venue import complete
from tests.support.script import FIRMS, Script, reference_data

DAY = dt.date(2017, 7, 28)
MORNING = "2017-07-28T08:00:00Z"


def at(time, *lines):
    return [{**line, "time": time} for line in lines]


def scripted_day(rounds, trades, *, lines_per_ms=1):
    script = Script(DAY, seed=7)
    lines = reference_data(DAY)
    lines += [line for _ in range(rounds) for wave in script.round(trades) for line in wave]
    start_ms = parse_time(MORNING)
    return [
        {**line, "time": format_time(start_ms + n // lines_per_ms)} for n, line in enumerate(lines)
    ]


def simulated(venue, **options):
    venue.init(*FIRMS, simulation=True, **options)
    venue.send(at(MORNING, *reference_data(DAY)))


def live(venue, **options):
    venue.init(*FIRMS, **options)
    venue.send(reference_data(noon.today()))


def run_live(venue, *options, **settings):
    return venue.run(*options, program=rigged.RIGGED, **settings)


def run_to_end(venue, *options):
    service = venue.run(*options) if venue.simulation else run_live(venue, *options)
    venue.catch_up()
    assert service.stop() == 0
    return service


def refusal(venue, *options):
    """The last words of a service that must not start."""
    service = venue.run(*options, wait=False)
    assert service.process.wait(60) == 2
    assert "Traceback" not in service.log.read_text()
    return service.last_words()


def in_process(venue, command, *words):
    """As `venue.command`, without the second that a new process takes."""
    where = ["--bootstrap", venue.connection.bootstrap, "--prefix", venue.topics.prefix]
    words, out, err = [command, *where, *map(str, words)], io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), ThreadPoolExecutor(1) as pool:
        code = pool.submit(main, words).result()
    return CompletedProcess(words, code, out.getvalue(), err.getvalue())


def published(venue):
    return [output for home in HOMES for output in venue.read(home)]


def replayed(venue, lines):
    result = venue.command("replay", venue.write(lines))
    return [json.loads(line) for line in result.stdout.splitlines()]


def comparable(outputs):
    """In one order, and without the location, which is a line in a file and an offset on Kafka.

    What each shard counts by itself is left out: probes, sequences and the day's close.
    """
    own = ("limit_probe", "day_closed")
    outputs = (without_place(output) for output in outputs if output["type"] not in own)
    return sorted(json.dumps({**output, "location": None}, sort_keys=True) for output in outputs)


def verdicts(venue):
    """By id, the reason codes or else the status. Each id must have been answered once."""
    answers = [output for output in published(venue) if "id" in output]
    found = {a["id"]: " ".join(r["code"] for r in a["reasons"]) or a["status"] for a in answers}
    assert len(found) == len(answers)
    return found


def delete_records(venue, name, before=None, partition=0):
    """What retention does."""

    async def work():
        async with Cluster.open(venue.connection) as cluster:
            place = TopicPartition(f"{venue.topics.prefix}.{name}", partition)
            await cluster.delete_before(place, before or await cluster.offset(place, LATEST))

    complete(work())


async def decide_again(venue, date):
    """A day's outputs from its journal, and as they were published."""
    again, recorded = [], []
    async with Cluster.open(venue.connection) as cluster:
        for day in await recorded_days(cluster, date):
            outputs = []
            async for step in day.actions():
                if isinstance(step, Start):
                    engine = await step.engine()
                else:
                    outputs += apply(engine, step)
            for home in HOMES:
                again += [output.body for output in outputs if output.home == home]
                recorded += [value async for values in day.outputs(home) for value in values]
    return again, recorded


async def audited_today(venue):
    """How many outputs a live day has so far. The journal must give each of them again."""
    with noon.around_noon():
        again, recorded = await decide_again(venue, noon.today())
    assert again == recorded
    return len(again)
