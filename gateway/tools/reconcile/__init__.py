"""Compares a firm's blotter with the trades that stand in its record."""
