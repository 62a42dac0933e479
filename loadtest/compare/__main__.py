"""python -m loadtest.compare --against HEAD --records 1000000

For a change that should alter no result. Each seed is four business days. The other commit makes
them up and decides them once; its steps and a digest of each result are kept, so that a later
comparison costs only this tree's side.
"""

import argparse
import gzip
import hashlib
import os
import pickle
import subprocess
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from loadtest.compare.days import KINDS, RECORDS_PER_SEED
from loadtest.compare.player import Player, Result, Step, digest, venue_of
from tests.support import dice, kit, release

_SHARED = [Path(each.__file__) for each in (dice, kit)]


class Difference(Exception):
    pass


def recorded(commit: str, seed: int, without: list[str]) -> dict[str, Any]:
    sources = [*sorted(Path(__file__).parent.glob("[a-z]*.py")), *_SHARED]
    inputs = hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + repr(without).encode())
    path = release.cache_folder(commit) / f"days-{inputs.hexdigest()[:12]}" / f"{seed}.pickle.gz"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(gzip.compress(_ask(commit, seed, without, None), 1))
        draft.replace(path)
    return pickle.loads(gzip.decompress(path.read_bytes()))


def _ask(commit: str, seed: int, without: list[str], step: int | None) -> bytes:
    command = [release.python(commit), "-m", "loadtest.compare.oracle"]
    question = pickle.dumps((seed, without, step))
    return subprocess.check_output(command, input=question, cwd=release.ROOT)


def compare(commit: str, seed: int, without: list[str]) -> Counter[tuple[str, str]]:
    """What occurred, and how often. Raises a Difference."""
    days, player = recorded(commit, seed, without), Player(seed)
    for number, (step, expected) in enumerate(days["steps"]):
        try:
            result = player.play(step)
        except Exception:
            raise Difference(f"{_place(seed, number, step)}\n{traceback.format_exc()}") from None
        if digest(result) != expected:
            theirs = pickle.loads(_ask(commit, seed, without, number))
            raise Difference(f"{_place(seed, number, step)}\n{_contrast(theirs, result)}")
    return days["seen"]


def _place(seed: int, number: int, step: Step) -> str:
    rulebook, shards = venue_of(seed)
    head = f"seed {seed} ({rulebook}, {shards} shards) differs at step {number}: {step[0]}"
    return "\n  ".join([head, *map(repr, step[1:])])


def _contrast(theirs: Result, ours: Result) -> str:
    pairs = enumerate(zip_longest(theirs, ours, fillvalue={}))
    number, (old, new) = next((n, pair) for n, pair in pairs if repr(pair[0]) != repr(pair[1]))
    fields = [name for name in old | new if repr(old.get(name)) != repr(new.get(name))]
    lines = [f"output {number} (of {len(theirs)}, here of {len(ours)}) differs in {fields}"]
    for whose, output in (("that commit", old), ("this tree", new)):
        lines += [f"{whose}:", *(f"  {name}: {value!r}" for name, value in output.items())]
    return "\n".join(lines)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest.compare", description=__doc__)
    add = parser.add_argument
    add("--against", default="HEAD", metavar="COMMIT", help="(default: HEAD)")
    add("--records", type=int, default=1_000_000, help="at least this many (default: 1000000)")
    add("--seed", type=int, default=0, help="the first seed (default: 0)")
    add("--jobs", type=int, default=os.cpu_count(), help="seeds at a time (default: the cores)")
    add("--without", nargs="+", default=[], choices=KINDS, metavar="KIND", help="%(choices)s")
    args = parser.parse_args(argv)
    commit = release.git("rev-parse", "--short", args.against).decode().strip()
    seeds = range(args.seed, args.seed + max(1, -(-args.records // RECORDS_PER_SEED)))
    seen: Counter[tuple[str, str]] = Counter()
    with ProcessPoolExecutor(min(args.jobs, len(seeds))) as pool:
        try:
            for counts in pool.map(partial(compare, commit, without=sorted(args.without)), seeds):
                seen.update(counts)
        except Difference as difference:
            pool.shutdown(cancel_futures=True)
            print(difference)
            return 1
    print(f"Seeds {seeds[0]} to {seeds[-1]} equal {commit} byte for byte.")
    for group in sorted({group for group, _ in seen}):
        print(f"{group}:", ", ".join(f"{n} {c}" for (g, n), c in seen.most_common() if g == group))
    if missing := [f"{group} {name}" for (group, name), count in seen.items() if not count]:
        print(f"These never occurred: {', '.join(missing)}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
