"""The other commit's side of a comparison. It runs in that commit's interpreter."""

import json
import pickle
import re
import sys
from collections import Counter

from gateway.messages.codec import INPUT_TYPES
from gateway.messages.reasons import Code
from loadtest.compare.days import make_days
from loadtest.compare.player import Player, Result, Step, digest

_TYPE = re.compile(rb'"type": ?"(\w+)"')
# What the reason codes do not tell apart, and the bytes by which an output shows it.
_SIGNS = {
    "margin refusal": rb'"limit_exceeded"[^}]*margin',
    "loss refusal": rb'"limit_exceeded"[^}]*loss',
    "net refusal": rb'"limit_exceeded"[^}]*net ',
    "notional refusal": rb'"limit_exceeded"[^}]*notional',
    "account refusal": rb'"limit_exceeded"[^}]*account',
    "close-only refusal": rb'"participant_stopped"[^}]*clos',
    "missing margin input": rb'"no_reference_price"[^}]*margin limit needs',
    "missing exchange rate": rb'"no_reference_price"[^}]*fx_rate',
    "margin warning": rb'"step":"warning","reached":true',
    "margin close-only": rb'"step":"close_only","reached":true',
    "margin stop": rb'"step":"stop","reached":true',
    "loss step": rb'"reached":true.*"figure":"max_loss"',
    "statement": rb'"status":"applied".*"differences"',
    "shock": rb'"shock":"',
    "margin effect": rb'"status":"checked".*"margins"',
    "waiver": rb'"status":"accepted".*"waived"',
    "waived leg": rb'"status":"accepted".*"waived":[^]]*(futures|share)',
    "approval": rb'"status":"applied".*"request":"approve"',
    "confirmed price": rb'"state":"confirmed"',
    "released price": rb'"status":"applied".*"request":"release_price"',
    "weekly": rb'"status":"accepted".*"product":"ODX1"',
    "listed option": rb'"status":"accepted".*"product":"OTDX"',
    "notes": rb'"status":"accepted".*"lei"',
    "overview": rb'"overview":\{',
    "unready product": rb'"lacks"',
}


class Recorder:
    """Keeps each step with its result's digest, and counts what occurs."""

    def __init__(self, seed: int, wanted_step: int | None) -> None:
        self._player, self._wanted_step = Player(seed), wanted_step
        self.wanted: Result = []
        self.steps: list[tuple[Step, bytes]] = []
        self.seen = Counter({("type", name): 0 for name in sorted(INPUT_TYPES)})
        self.seen.update({("reason", code.value): 0 for code in Code})
        self.seen.update({("case", name): 0 for name in _SIGNS})

    def play(self, step: Step) -> Result:
        result = self._player.play(step)
        if len(self.steps) == self._wanted_step:
            self.wanted = result
        self.steps.append((step, digest(result)))
        self.seen["step", step[0]] += 1
        if step[0] == "process":
            for _, _, value, channel, *_ in step[1:]:
                self._count_record(value, channel)
        for output in result:
            if "body" in output:
                self._count_output(output)
        return result

    def _count_record(self, value: bytes | None, channel: str) -> None:
        self.seen.update([("records", "all"), ("records", channel)])
        if value and value.startswith(b"8=FIX"):
            self.seen["records", "FIX"] += 1
        elif (found := _TYPE.search(value or b"")) and (kind := found[1].decode()) in INPUT_TYPES:
            self.seen["type", kind] += 1

    def _count_output(self, output: dict) -> None:
        self.seen["output", output["status"] or json.loads(output["body"])["type"]] += 1
        self.seen["type", "shard_notice"] += output["home"] == "shards"
        self.seen.update(("output", "FIX ack") for _ in output["acks"])
        self.seen.update(("reason", code) for code in output["codes"])
        self.seen.update(("case", n) for n in _SIGNS if re.search(_SIGNS[n], output["body"]))
        if output["home"] == "accepted":
            self.seen["accepted", output["facility"]] += 1
        if any(b'"counterparty_refused"' in report for _, report in output["reports"]):
            self.seen["reason", "counterparty_refused"] += 1


if __name__ == "__main__":
    seed, without, step = pickle.load(sys.stdin.buffer)
    recorder = Recorder(seed, step)
    make_days(seed, without, recorder.play)
    everything = {"steps": recorder.steps, "seen": recorder.seen}
    pickle.dump(everything if step is None else recorder.wanted, sys.stdout.buffer)
