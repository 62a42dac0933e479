"""Limits, stops, positions, approvals, overrides and the message rate."""
