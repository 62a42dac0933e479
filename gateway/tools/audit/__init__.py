"""Recorded days read back, for `audit`, `explain`, `what-if` and `report`. Nothing is written."""
