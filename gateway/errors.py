"""Failures that a person can fix."""


class GatewayError(Exception):
    """Its text is one line that names the cause and says what to do; no traceback is shown."""


class StateError(GatewayError):
    """Stored state cannot be restored whole, so nothing may be decided."""


def invariant(holds: object, what: str) -> None:
    """Unlike `assert`, it cannot be switched off. To go on would commit a wrong state."""
    if not holds:
        raise AssertionError(f"an invariant is broken: {what}")
