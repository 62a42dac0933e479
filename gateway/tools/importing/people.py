"""A table of people and their public keys, as one `people` message for each firm in it."""

import uuid
from collections import defaultdict
from collections.abc import Mapping

from gateway.controls.people import Keys, keys_of
from gateway.messages.people import People
from gateway.messages.signing import fingerprint, key_line, raw_key
from gateway.tools.files.fields import build, code
from gateway.tools.files.tables import CellError, Column, Row, Table
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.plan import Plan, Proposal, attempt, is_chosen

COLUMNS = (
    Column("participant", required=True, aliases=("Participant ID", "Firm", "Member")),
    Column("name", required=True, aliases=("Person", "User")),
    Column("key", required=True, aliases=("Public Key", "SSH Key")),
)
# In the column `key` of a firm's only row, it ends the firm's list.
_NO_LIST = "none"


def plan_people(
    table: Table, baseline: Baseline, only: Mapping[str, set[str]], by: str | None
) -> Plan:
    """A firm with a faulty row is left out whole, or that person's key would be removed."""
    plan, run = Plan(), uuid.uuid4().hex[:8]
    by_firm: defaultdict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        try:
            if is_chosen(row, only):
                by_firm[code(row, "participant") or ""].append(row)
        except CellError as error:
            plan.bad[row.line] = str(error)
    for firm, rows in by_firm.items():
        row, people = rows[0], []
        try:
            for row in rows:
                if len(rows) > 1 or row.parsed("key", str.lower) != _NO_LIST:
                    people.append({"name": row.text("name"), "key": row.parsed("key", _key)})
            row, name = rows[0], f"import-{run}-{rows[0].line}" if by else None
            message = build(People, {"id": name, "by": by, "participant": firm, "people": people})
        except CellError as error:
            plan.bad[row.line] = f"{error}; so the list of {firm} stays as it is"
        else:
            plan.proposals.append(Proposal(row.line, firm, message))
    # The operator's own list goes last, since it decides whether the others' count.
    plan.proposals.sort(key=lambda proposal: proposal.key == baseline.sender)
    plan.refuse(lambda proposal: attempt(proposal, baseline))
    waiting = {e.participant: _shown(keys_of(e)) for e in baseline.waiting if isinstance(e, People)}
    for proposal in plan.proposals:
        old, new = _shown(baseline.people(proposal.key)), _shown(keys_of(proposal.message))
        if old == new and proposal.key in waiting:
            # Sent all the same, which ends the wait of what the file no longer says.
            old = {name: f"{key} (waiting)" for name, key in waiting[proposal.key].items()}
        changes = {name: (old.get(name), new.get(name)) for name in old | new}
        proposal.changes = {name: pair for name, pair in changes.items() if pair[0] != pair[1]}
        if proposal.changes:
            proposal.action = "change" if old else "add"
    return plan


def _key(text: str) -> str:
    """Without its comment, which is often someone's address."""
    try:
        return key_line(raw_key(text))
    except ValueError:
        raise CellError("is not the line of an Ed25519 `.pub` file: ssh-ed25519 AAAA...") from None


def _shown(keys: Keys | None) -> dict[str, object]:
    return {name: fingerprint(key) for name, key in (keys or {}).values()}
