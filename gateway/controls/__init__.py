"""Limits, stops and the controls around them."""
