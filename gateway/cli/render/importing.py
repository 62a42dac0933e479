"""What an import would change."""

from gateway.tools.importing.plan import Step


def changed_values(step: Step) -> str:
    parts = [
        f"{name} {_shown(new)}" if old is None else f"{name} {_shown(old)} -> {_shown(new)}"
        for name, (old, new) in step.changes.items()
        if old is not None or new not in ((), False) or type(new) not in (tuple, bool)
    ]
    parts += [f"no interval without {step.lacks}"] if step.lacks else []
    return ", ".join(parts + ["needs approval"] * step.needs_approval)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        value = " ".join(map(str, value)) or None
    if isinstance(value, dict):
        value = " ".join(f"{name}={each!s}" for name, each in value.items()) or None
    return "none" if value is None else str(value)
