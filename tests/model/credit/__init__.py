"""A second opinion on positions, margin and loss over ten days, written from `docs/` alone.

`checker.py` and what it imports know nothing of the gateway: they read the JSON that goes in and
the JSON that comes out. `runs.py` makes the input, with `feed.py`, `desks.py` and `traders.py`.
"""
