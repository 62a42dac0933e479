"""Positions, and what they can lose. docs/risk.md has the formula."""
