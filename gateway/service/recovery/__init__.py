"""Recorded days read back, and state rewritten while the service is stopped."""
