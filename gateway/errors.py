"""Failures that a person can fix."""


class GatewayError(Exception):
    """Its text is one line that names the cause and says what to do; no traceback is shown."""


class StateError(GatewayError):
    """Stored state cannot be restored whole, so nothing may be decided."""
