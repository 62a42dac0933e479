"""Replaces the processes of a release while a script plays."""

import datetime as dt
import json
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence

from tests.support import release
from tests.support.kafka import noon
from tests.support.kafka.venue import PATIENCE_S, Json, KafkaVenue, Service, require
from tests.support.script import FIRMS, SHARDS
from tests.support.soak.checker import check
from tests.support.soak.fleet import Fleet
from tests.support.soak.full_script import MARGIN_FIRMS, FullScript
from tests.support.soak.load import Load
from tests.support.soak.run import Outcome

_AUDIT_TIMEOUT_S = 1800
# The releases gave 30 minutes to confirm on every day, and today's terms give 15.
_SOONER = dt.timedelta(minutes=15)


def upgrade(
    venue: KafkaVenue, commit: str, *, rate: int, pause_s: float, crash: bool = False
) -> Outcome:
    """Replaces two processes of that commit in turn, as docs/state.md says.

    With `crash` a new process is killed at the end, and an old one is started in its place, and
    must refuse the new format. Under 1.0.0, margin limits begin only after the upgrade, on
    positions that it has booked.
    """
    pythons, is_first = (release.python(commit), sys.executable), commit == release.FIRST
    old, new = ((str(each), "-m", noon.__name__) for each in pythons)
    script, firms = FullScript(noon.today(), seed=1), (*FIRMS, *MARGIN_FIRMS)
    _command(venue, old, "init", "--shards", str(SHARDS), "--firm", *firms)
    _command(venue, old, "send", str(venue.write(script.reference_data())))
    fleet, stages = Fleet(venue, 1), Counter[str]()

    def stage(name: str) -> None:
        fleet.settle(olds)
        time.sleep(pause_s)
        fleet.await_decisions()
        require(not olds or fleet.owners() == olds, "two releases have shards at once")
        stages[name] += script.trades - stages.total()

    if not is_first:
        script.begin()
    olds = [fleet.start(old), fleet.start(old)]
    with Load(venue.connection, script, rate).playing():
        stage("old")
        _command(venue, new, "init")
        while olds:
            started = fleet.start(new)
            stage("both")
            fleet.leave(olds.pop())
            stage("both" if olds else "new")
        if crash:
            fleet.take(started).kill()
            _require_refusal(fleet.take(fleet.start(old)))
            fleet.start(new)
        script.begin()
        stage("new")
        stage("new")
    venue.catch_up(timeout_s=600)
    fleet.stop()
    broken, _ = check(venue, firms, script, noon.zone())
    audit = _command(venue, new, "audit", "--date", str(noon.today()), "--json")
    findings = list(map(json.loads, audit.stdout.splitlines()))
    summary = " ".join(audit.stderr.split())
    require("decided again" in summary, f"the audit failed: {summary}")
    if wrong := [finding for finding in findings if not _is_intended(finding)]:
        broken.append(f"the audit differs in {len(wrong)} outputs: {wrong[:3]}")
    return broken, {"trades": script.trades, "sent_to": dict(stages), "audit": summary[:300]}


def _is_intended(finding: Json) -> bool:
    """Since 1.1.0, steps and probes have other rules, and a decision can say more."""
    old, new = finding["recorded"] or {}, finding["decided_again"] or {}
    if (old or new).get("type") in ("margin_step", "limit_probe"):
        return True
    if "deadline" in old and "deadline" in new and _deadline(old) - _deadline(new) == _SOONER:
        old = old | {"deadline": new["deadline"]}
    return bool(old and new) and _substance(old) == _substance(new)


def _deadline(decision: Json) -> dt.datetime:
    return dt.datetime.fromisoformat(decision["deadline"])


def _substance(decision: Json) -> Json:
    reasons = [reason["code"] for reason in decision.get("reasons", ())]
    return decision | {"reasons": reasons, "remaining": None, "note": None}


def _require_refusal(old: Service) -> None:
    refused = old.process.wait(PATIENCE_S) == 2 and "has format version" in old.last_words()
    require(refused, f"the release did not refuse the new state: see {old.log}")


def _command(
    venue: KafkaVenue, program: Sequence[str], *words: str
) -> subprocess.CompletedProcess[str]:
    done = subprocess.run(
        [*program, *words], env=venue.env, capture_output=True, text=True, timeout=_AUDIT_TIMEOUT_S
    )
    # An audit that finds differences exits with 1.
    require(done.returncode in (0, int(words[0] == "audit")), done.stderr)
    return done
