"""Benchmarks and fault tests."""
