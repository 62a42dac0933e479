"""Recorded days read back, for `audit`, `explain` and `what-if`. Nothing is written."""
