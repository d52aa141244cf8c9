"""Benchmarks. Run them all with `python -m benchmarks`."""

FRESH_SEEDS = range(3000, 4000)
"""The published figures take their seeds from the start of these. No test may use them."""
