"""The exceptions that the package raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class TwoslabError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(TwoslabError, ValueError):
    """The input is wrong or past a limit. The message names the cause and the remedy."""


class NotSeparableError(InputError):
    """The analytic engine does not apply to this body. The message says why."""


class OutsideError(InputError):
    """A point lies outside the body."""


class SolverError(TwoslabError, RuntimeError):
    """A numerical step failed, or its result could not be verified."""


class DependencyError(TwoslabError, ImportError):
    """A library is missing or has an unsupported version."""


@contextmanager
def located(place: object, kind: type[InputError] = InputError) -> Iterator[None]:
    """Put `place` in front of the message of any such error from the block."""
    try:
        yield
    except kind as error:
        raise type(error)(f"{place}: {error}") from error.__cause__
