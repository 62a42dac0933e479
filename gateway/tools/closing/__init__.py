"""Calculators for the end of the day: final settlement, mistrades, cross requests."""
