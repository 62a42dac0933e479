"""What an import would change."""

from gateway.tools.importing.plan import Proposal


def changed_values(proposal: Proposal) -> str:
    parts = [
        f"{name} {_shown(new)}" if old is None else f"{name} {_shown(old)} -> {_shown(new)}"
        for name, (old, new) in proposal.changes.items()
        if old is not None or new not in ((), False) or type(new) not in (tuple, bool)
    ]
    parts += [f"no interval without {proposal.lacks}"] if proposal.lacks else []
    return ", ".join(parts + ["needs approval"] * proposal.needs_approval)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        value = " ".join(map(str, value)) or None
    if isinstance(value, dict):
        value = " ".join(f"{name}={each!s}" for name, each in value.items()) or None
    return "none" if value is None else str(value)
