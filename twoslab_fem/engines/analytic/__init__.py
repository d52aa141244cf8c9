"""The analytic engine: transcendental roots and exact modes of layered bodies."""
