"""Facilities, the life of a trade, and fees."""
