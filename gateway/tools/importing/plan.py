"""What importing a table would do, row by row."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from msgspec import structs

from gateway.client.statements import in_parts
from gateway.controls.limits.figures import clients_of, given_figures
from gateway.messages.control import Limit, Position, Positions
from gateway.messages.market import Settlement
from gateway.messages.operator import Participant, ProductChange
from gateway.messages.outputs import HeldPrice
from gateway.messages.reasons import Refusal
from gateway.messages.scalars import MAX_QUANTITY, OPERATOR, Level
from gateway.tools.files.fields import build, code, word
from gateway.tools.files.tables import CellError, Row, Table
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.kinds import Importable
from gateway.tools.importing.products import gap, passed_over

Action = Literal["add", "change", "remove", "unchanged", "ended"]

SUM_LABELS = ("TOTAL", "TOTALS", "SUM", "SUMME", "GESAMT")


@dataclass
class Proposal:
    # 0 for what no row of the file says.
    line: int
    key: str
    message: Any
    action: Action = "unchanged"
    # By field, its value before and after.
    changes: dict[str, tuple[object, object]] = field(default_factory=dict)
    needs_approval: bool = False
    may_need_approval: bool = False
    # A refusal that is likely, but that only the gateway can be sure of.
    doubt: str | None = None
    # For a statement, the id of the one that waits for a second person and that it will end.
    ends: str | None = None
    # For a statement, the file's row for each of its lines.
    rows: list[int] = field(default_factory=list)
    # For a future, the field without which it gets no interval.
    lacks: str | None = None
    # When it is played from a file, if it cannot be without a time.
    time: str | None = None
    # The messages that must follow it: a listing's further parts.
    rest: list[Any] = field(default_factory=list)
    # By field, the header and text of a cell that has `N/A` or the like for a bound.
    placeholders: dict[str, str] = field(default_factory=dict)
    # For a limit: whose it is, if its row says, and the figures that stay beneath a raise.
    level: str | None = None
    spared: list[str] = field(default_factory=list)

    @property
    def messages(self) -> list[Any]:
        if isinstance(self.message, Positions):
            return in_parts(self.message)
        return [self.message, *self.rest]


@dataclass
class Plan:
    proposals: list[Proposal] = field(default_factory=list)
    # By line, why the row cannot be used.
    bad: dict[int, str] = field(default_factory=dict)
    # Lines that only repeat an earlier one.
    repeats: list[int] = field(default_factory=list)
    # The prices that will count only once they are released.
    held: list[HeldPrice] = field(default_factory=list)
    # By field and reason, the products whose figure in one of Eurex's lists is not taken.
    passed_over: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    # For positions: one for each firm, which is sent in place of its rows.
    statements: list[Proposal] = field(default_factory=list)
    # By reason, how many rows are not meant for this import.
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def to_send(self) -> list[Proposal]:
        return self.statements or self.proposals

    def refuse(self, problem_of: Callable[[Proposal], str | None]) -> None:
        self.bad |= {
            proposal.line: text for proposal in self.proposals if (text := problem_of(proposal))
        }
        self.proposals = [proposal for proposal in self.proposals if proposal.line not in self.bad]


def read_plan(
    kind: Importable, table: Table, baseline: Baseline, only: Mapping[str, set[str]]
) -> Plan:
    """Each row as a message. Rows about the same thing must agree."""
    plan = Plan()
    by_key: dict[tuple[object, ...], list[Proposal]] = defaultdict(list)
    accounts: dict[int, str | None] = {}
    for row in table.rows:
        try:
            if is_chosen(row, only):
                message = build(kind.message, kind.read(row, baseline))
                if isinstance(message, Settlement):
                    message = baseline.name_contract(message)
                elif isinstance(message, Position):
                    accounts[row.line] = code(row, "account")
                elif isinstance(message, ProductChange):
                    for why in passed_over(row, baseline.registry.product(message.product)).items():
                        plan.passed_over.setdefault(why, []).append(message.product)
                key = tuple(getattr(message, name) for name in kind.key)
                label = " ".join(str(part) for part in key if part) or "*"
                marks = {
                    name: f"{row.header(name)} {text!r}"
                    for name in kind.bounds
                    if (text := row.placeholder(name))
                }
                proposal = Proposal(row.line, label, message, placeholders=marks)
                if isinstance(message, Limit):
                    proposal.level = word(row, "level", Level)
                    if message.clearing_member:
                        whom = clients_of(message.clearing_member)
                        proposal.key = " ".join(filter(None, (whom, *key[:-1])))
                    key += proposal.level, message.until, message.currency, message.shard_percents
                by_key[key].append(proposal)
        except CellError as error:
            plan.bad[row.line] = str(error)
    for first, *others in by_key.values():
        if others and kind.message is Position:
            _add_up(plan, [first, *others], accounts)
        elif rival := next(
            (proposal for proposal in others if proposal.message != first.message), None
        ):
            for proposal in (first, *others):
                line = first.line if proposal.message != first.message else rival.line
                plan.bad[proposal.line] = f"{proposal.key} has other values in row {line}"
        else:
            plan.proposals.append(first)
            plan.repeats += [proposal.line for proposal in others]
    return plan


def _add_up(plan: Plan, proposals: list[Proposal], accounts: Mapping[int, str | None]) -> None:
    """A firm's position is the sum over its accounts. Two equal rows may be two holdings."""
    first, named = proposals[0], {accounts[proposal.line] for proposal in proposals} - {None}
    total = sum(proposal.message.quantity for proposal in proposals)
    if len(named) < len(proposals):
        fault = "is in several rows; give one, or an `account` of its own to each"
    elif abs(total) > MAX_QUANTITY:
        fault = f"adds up to more than {MAX_QUANTITY}"
    else:
        first.message = structs.replace(first.message, quantity=total)
        plan.proposals.append(first)
        return
    plan.bad |= {proposal.line: f"{proposal.key} {fault}" for proposal in proposals}


def judge(plan: Plan, kind: Importable, baseline: Baseline, *, by: str | None = None) -> None:
    """Takes out the rows that the gateway would refuse, and finds what the others change.

    Limits have been compared already, by `compare_limits`.
    """
    # A reused id would make a limit that goes back to an earlier value a duplicate.
    run = uuid.uuid4().hex[:8]
    for number, proposal in enumerate(plan.proposals):
        needs_id = isinstance(proposal.message, Limit | Participant) and (
            by or baseline.sender != OPERATOR
        )
        if needs_id or isinstance(proposal.message, Position):
            name = f"import-{run}-{proposal.line or f'r{number}'}"
            proposal.message = structs.replace(proposal.message, id=name, by=by)
    plan.refuse(lambda proposal: _left_unbounded(proposal, baseline))
    if kind.message is Participant and baseline.complete:
        _refuse_uncleared(plan, baseline)
    if kind.message in (Limit, Position):
        plan.refuse(lambda proposal: sum_row(proposal.message.participant, baseline))
    if kind.message is Settlement and not baseline.has_clock:
        _attempt_by_date(plan, baseline)
    else:
        plan.refuse(lambda each: None if _is_in_force(each) else attempt(each, baseline))
    for proposal in plan.proposals if kind.message is not Limit else ():
        compare(proposal, kind.key, baseline)


def _is_in_force(proposal: Proposal) -> bool:
    """Such a limit is not sent, and need not be one that could be set today."""
    message = proposal.message
    if not isinstance(message, Limit) or proposal.changes:
        return False
    return any(value is not None for _, value in given_figures(message))


def _left_unbounded(proposal: Proposal, baseline: Baseline) -> str | None:
    """A failed look-up in a spreadsheet must not pass for the decision to set no limit."""
    if not proposal.placeholders:
        return None
    try:
        present = baseline.present(proposal.message) or {}
    except Refusal as refusal:
        return str(refusal)
    for name, cell in proposal.placeholders.items():
        if name not in present:
            return f"{cell} has no present value to keep: give one, or leave the cell empty"
    return None


def _attempt_by_date(plan: Plan, baseline: Baseline) -> None:
    """An engine without a clock lists no expiries, so no settlement would have a neighbour."""
    problems = {}
    for proposal in sorted(plan.proposals, key=lambda proposal: proposal.message.date):
        baseline.reach(proposal.message.date)
        problems[proposal.line] = attempt(proposal, baseline)
    plan.refuse(lambda proposal: problems[proposal.line])


def is_chosen(row: Row, only: Mapping[str, set[str]]) -> bool:
    return all((row.text(name) or "").upper() in values for name, values in only.items())


def _refuse_uncleared(plan: Plan, baseline: Baseline) -> None:
    records = [
        *baseline.registry.participants.values(),
        *(proposal.message for proposal in plan.proposals),
    ]
    clearer_of = {record.participant: record.clearing_member for record in records}

    def problem(proposal: Proposal) -> str | None:
        clearer = proposal.message.clearing_member
        return None if clearer_of.get(clearer) == clearer else f"{clearer} is no Clearing Member"

    plan.refuse(problem)


def sum_row(participant: str | None, baseline: Baseline) -> str | None:
    """With no participants to check against, `Total` would pass as one."""
    is_sum = participant in SUM_LABELS and not baseline.complete
    return f"{participant} looks like a sum, not a participant" if is_sum else None


def attempt(proposal: Proposal, baseline: Baseline) -> str | None:
    status, reasons = baseline.attempt(proposal.message)
    proposal.needs_approval = status == "pending"
    return reasons if status == "rejected" else None


def compare(proposal: Proposal, key: tuple[str, ...], baseline: Baseline) -> None:
    before, after = baseline.compare(proposal.message)
    old = before or {}
    proposal.changes = {
        name: (old.get(name), after.get(name))
        for name in after | old
        if name not in key and old.get(name) != after.get(name)
    }
    if proposal.changes:
        proposal.action = "add" if before is None else "change"
    if isinstance(proposal.message, ProductChange):
        proposal.lacks = gap(after)
