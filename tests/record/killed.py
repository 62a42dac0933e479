"""Brings records up to date in processes that are killed midway, two at a time on one file.

`python -m tests.record.killed SEED BOOTSTRAP PREFIX FOLDER FIRM...` prints how many died.
"""

import asyncio
import itertools
import os
import signal
import sys
from pathlib import Path
from random import Random

from gateway.kafka.cluster import Cluster
from gateway.kafka.connection import Connection
from gateway.kafka.topics import Topics
from gateway.tools.record import updating

MOST_ROUNDS = 100


async def update(connection, firm, path, statements):
    """Dies as SQLite begins one of its statements, be it a row or the commit."""
    counter = itertools.count()

    def count(sql):
        if next(counter) == statements or (
            sql == "COMMIT" and next(counter) % 20 == statements % 20
        ):
            os.kill(os.getpid(), signal.SIGKILL)

    async with Cluster.open(connection) as cluster:
        with await updating.open_record(cluster, firm, path) as record:
            record._db.set_trace_callback(count)
            await updating.update(record, cluster)


def main(seed, bootstrap, prefix, folder, *firms):
    random, deaths = Random(seed), 0
    connection = Connection(bootstrap, Topics(prefix))
    for firm in firms:
        for _ in range(MOST_ROUNDS):
            children = []
            for _ in range(2):
                statements, updating._MOST_MESSAGES = random.randrange(900), random.randint(10, 60)
                if (child := os.fork()) == 0:
                    asyncio.run(update(connection, firm, Path(folder, firm), statements))
                    os._exit(0)
                children.append(child)
            codes = [os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children]
            assert set(codes) <= {0, -signal.SIGKILL}, codes
            deaths += codes.count(-signal.SIGKILL)
            if 0 in codes:
                break
        else:
            raise RuntimeError(f"the record of {firm} was never finished")
    print(deaths)


if __name__ == "__main__":
    main(*sys.argv[1:])
