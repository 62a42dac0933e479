"""What an audit and a what-if run found."""

import json
from collections import Counter
from collections.abc import Iterator

from gateway.cli.render import trades
from gateway.cli.render.terminal import wrapped
from gateway.cli.render.trades import Json
from gateway.service.commit.checkpoints import RELEASE
from gateway.tools.audit.verify import Audit, Finding
from gateway.tools.audit.what_if import Change

_SHOWN_CHARS = 300


def finding_lines(finding: Finding) -> Iterator[str]:
    recorded, again = finding.recorded or {}, finding.decided_again or {}
    output = again or recorded
    names = ("status", "trade_ref", "sender", "id", "product", "expiry", "time", "unreadable")
    offset = "" if finding.offset is None else f" offset {finding.offset}"
    yield f"{finding.kind}: {finding.topic} partition {finding.partition}{offset}"
    yield wrapped(", ".join(f"{n} {output[n]}" for n in ("type", *names) if n in output), "  ")
    if finding.kind == "differs":
        for name, was, now in _differences(recorded, again):
            yield wrapped(f"{name}: recorded {_short(was)}, decided again {_short(now)}", "  - ")


def _differences(recorded: Json, again: Json) -> Iterator[tuple[str, object, object]]:
    for name in {**recorded, **again}:
        was, now = recorded.get(name), again.get(name)
        if isinstance(was, dict) and isinstance(now, dict):
            yield from ((f"{name}.{inner}", a, b) for inner, a, b in _differences(was, now))
        elif was != now:
            yield name, was, now


def _short(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= _SHOWN_CHARS else f"{text[:_SHOWN_CHARS]}..."


def audit_summary(result: Audit) -> str:
    counts = Counter(finding.kind for finding in result.findings)
    found = ", ".join(f"{kind} {count}" for kind, count in sorted(counts.items()))
    text = (
        f"{result.date}{'' if result.is_over else ' so far'}: {result.outputs} outputs decided "
        f"again on {result.shards} shard{'s' * (result.shards > 1)}. "
        + (f"Findings: {found}." if found else "All equal the record.")
    )
    if others := sorted(result.releases - {RELEASE}):
        text += f" The day ran on release {', '.join(others)}, and this is {RELEASE}."
    return wrapped(text, "")


def change_row(change: Change) -> tuple[object, ...]:
    decision = change.either
    about = trades.clock(decision["time"]), decision.get("trade_ref"), decision.get("request")
    return *about, _outcome(change.before), _outcome(change.after)


def _outcome(decision: Json | None) -> str | None:
    if decision is None:
        return None
    status = " as ".join(filter(None, (decision["status"], decision.get("outcome"))))
    codes = dict.fromkeys(reason["code"] for reason in decision["reasons"])
    return f"{status}: {', '.join(codes)}" if codes else status
