"""Marks: `slow` tests run in `make test-all` alone, and a `fault` is a test that fails today."""

import pytest

slow = pytest.mark.slow


def fault(reason):
    """Mark a check that the product fails. Once it passes, the mark must go."""
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)


def marked(mark, case):
    """Put a mark on one case of a parametrised test."""
    return pytest.param(*(case if isinstance(case, tuple) else [case]), marks=mark)


def quick(cases, *kept):
    """Return all the cases, with those that are not at the places `kept` marked slow."""
    return [case if n in kept else marked(slow, case) for n, case in enumerate(cases)]
