"""What a table of limits changes, figure by figure, and what it removes if it is the master."""

from collections.abc import Iterator, Mapping
from typing import cast

from msgspec import UNSET, structs

from gateway.controls.limits.figures import FIGURES, Amount, Scope, Value, given_figures
from gateway.messages.clock import format_time, to_ms
from gateway.messages.control import Limit
from gateway.messages.scalars import AssetClass
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.plan import Action, Plan, Proposal
from gateway.tools.record.held import Held, Key


def compare_limits(
    plan: Plan, baseline: Baseline, only: Mapping[str, set[str]], *, replace: bool
) -> None:
    """Leaves the sender's own rows in the plan, in the order in which they can be applied."""
    _leave_out_others(plan, baseline)
    _refuse_rivals(plan, baseline)
    held = baseline.limits()
    raised = {key for each in plan.proposals if each.message.until for key in _keys(each, baseline)}
    if replace:
        _add_removals(plan, baseline, raised, only)
    # A raise rests on the figure beneath it, and a change to that figure ends it.
    plan.proposals.sort(key=lambda each: (bool(each.message.until), not each.line))
    ended, waiting = set(), _waiting(baseline)
    for proposal in plan.proposals:
        message: Limit = proposal.message
        scope, until_ms = baseline.scope(message), to_ms(message.until) if message.until else 0
        for name, value in given_figures(message):
            key, new = (scope, name), Held(value, until_ms)
            now = held.get(key, Held())
            is_beneath = key in raised and not until_ms
            old = Held(now.lasting) if is_beneath else Held(now.value, now.until_ms)
            if old != new or key in ended:
                proposal.changes[name] = None if key in ended else _shown(old), _shown(new)
                ended.add(key)
            elif is_beneath:
                proposal.spared.append(name)
            elif waiting.get(key, new) != new:
                # Sent all the same, which ends the wait of what the file no longer says.
                proposal.changes[name] = f"{_shown(waiting[key]) or 'none'} (waiting)", _shown(new)
        proposal.action = _action(proposal, any((scope, name) in held for name in FIGURES))


def to_send(proposal: Proposal) -> Limit:
    """Without the figures that it would only take a raise from."""
    message: Limit = structs.replace(proposal.message, **dict.fromkeys(proposal.spared, UNSET))
    amounts = [name for name, value in given_figures(message) if isinstance(value, Amount)]
    if not any(FIGURES[name].span == "firm" for name in amounts) and proposal.spared:
        message.shard_percents, message.currency = None, message.currency if amounts else None
    return message


def _waiting(baseline: Baseline) -> dict[Key, Held]:
    """What earlier imports have asked for, and nobody has approved yet."""
    return {
        (baseline.scope(each), name): Held(value, to_ms(each.until) if each.until else 0)
        for each in baseline.waiting
        if isinstance(each, Limit) and each.batch
        for name, value in given_figures(each)
    }


def _keys(proposal: Proposal, baseline: Baseline) -> Iterator[Key]:
    scope = baseline.scope(proposal.message)
    return ((scope, name) for name, _ in given_figures(proposal.message))


def _leave_out_others(plan: Plan, baseline: Baseline) -> None:
    """An export also has what others set, and raises that may have ended since."""
    kept = []
    for proposal in plan.proposals:
        message, level = proposal.message, proposal.level
        is_own = message.participant == baseline.sender
        if level and level != "exchange" and is_own and not baseline.complete:
            plan.bad[proposal.line] = (
                f"it takes --bootstrap or --after to tell whether {baseline.sender} sets this level"
            )
        elif level and not baseline.sets(message, level):
            plan.left_out[f"set at a level that is not {baseline.sender}'s"] += 1
        elif message.until and to_ms(message.until) <= baseline.now_ms:
            plan.left_out["raises that have ended"] += 1
        else:
            kept.append(proposal)
    plan.proposals = kept


def _refuse_rivals(plan: Plan, baseline: Baseline) -> None:
    """A scope can need several rows, for their currencies. A figure has one, and one raise."""
    first: dict[tuple[Key, bool], int] = {}
    rivals: dict[int, int] = {}
    for proposal in plan.proposals:
        for key in _keys(proposal, baseline):
            line = first.setdefault((key, bool(proposal.message.until)), proposal.line)
            if line != proposal.line:
                rivals |= {line: proposal.line, proposal.line: line}
    plan.refuse(
        lambda each: (
            f"{each.key} has other values in row {rivals[each.line]}"
            if each.line in rivals
            else None
        )
    )


def _add_removals(
    plan: Plan, baseline: Baseline, raised: set[Key], only: Mapping[str, set[str]]
) -> None:
    lasting = [each for each in plan.proposals if not each.message.until]
    kept = {key for each in lasting for key in _keys(each, baseline)}
    for proposal in plan.proposals:
        kept.update((baseline.scope(proposal.message), name) for name in proposal.placeholders)
    removals: dict[Scope, Proposal] = {}
    for (scope, name), now in baseline.limits().items():
        target = _target(scope)
        if (scope, name) in kept or ((scope, name) in raised and now.lasting is None):
            continue
        if baseline.sets(target, scope.level) and _is_chosen(target, scope, only):
            if scope not in removals:
                parts = scope.participant, scope.trader, scope.account, scope.product
                label = " ".join(filter(None, (*parts, scope.asset_class)))
                removals[scope] = Proposal(0, label or "*", target)
            setattr(removals[scope].message, name, None)
    plan.proposals += removals.values()


def _target(scope: Scope) -> Limit:
    return Limit(
        participant=None if scope.clearing_member else scope.participant or None,
        clearing_member=scope.clearing_member,
        trader=scope.trader or None,
        account=scope.account or None,
        product=scope.product or None,
        asset_class=cast("AssetClass", scope.asset_class) or None,
    )


def _is_chosen(target: Limit, scope: Scope, only: Mapping[str, set[str]]) -> bool:
    """As its row would be."""
    cells = structs.asdict(target) | {"participant": target.participant or "*"}
    cells["level"] = scope.level
    return all(str(cells[name] or "").upper() in values for name, values in only.items())


def _action(proposal: Proposal, is_known: bool) -> Action:
    if not proposal.changes:
        return "unchanged"
    if not proposal.line:
        return "remove"
    return "change" if is_known else "add"


def _shown(held: Held) -> Value | str | None:
    if held.until_ms:
        return f"{held.value!s} until {format_time(held.until_ms)}"
    return str(held.value) if isinstance(held.value, Amount) else held.value
