"""The exceptions that the package raises, and the record of a warning."""

import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

# In seconds. A launcher that aborts drops the output that it has not yet passed on, and it may end
# the process a moment after MPI_Abort has returned.
_LAUNCHER_DELAY = 0.5


WarningCode = Literal[
    # The data say little of the start.
    "start lost",
    "large error",
    "sparse readings",
    "guessed start",
    "unresolved field",
    "uncertain noise",
    "outliers",
    # The data disagree with the case.
    "model error",
    "missed sensor",
    "failed hold-out",
    "crossed wall",
    "missing loss",
    "level jump",
    "background",
    "beyond table",
    # An option does not suit the data.
    "high cutoff",
    "low cutoff",
    "wrong prior",
    "wrong bounds",
    "no error bound",
    # The computation falls short.
    "too few modes",
    "coarse mesh",
    "unresolved time",
    "mean diffusivity",
    "not converged",
    # A fit has not found all of its unknowns.
    "undetermined",
    "at a bound",
    "unread history",
    "sensor beyond layers",
]


class Caveat(NamedTuple):
    """A warning: a reason to doubt a result.

    Attributes:
        code: The kind of doubt. The package's own code tests this, and never the text.
        text: What users read, in the log and in a result's `warnings`.
    """

    code: WarningCode
    text: str


class TwoslabError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(TwoslabError, ValueError):
    """The input is wrong or past a limit. The message names the cause and the remedy."""


class NotSeparableError(InputError):
    """The analytic engine does not apply to this body. The message says why."""


class OutsideError(InputError):
    """A point lies outside the body."""


class KeywordError(InputError, TypeError):
    """A call was given a keyword that it does not take."""


class SolverError(TwoslabError, RuntimeError):
    """A numerical step failed, or its result could not be verified."""


class DependencyError(TwoslabError, ImportError):
    """A library is missing or has an unsupported version."""


def exit_code(error: BaseException) -> int:
    """Return 2 for bad input or a missing library, 130 for an interrupt, and 1 for a failure."""
    if isinstance(error, KeyboardInterrupt):
        return 130
    return 2 if isinstance(error, TwoslabError) and not isinstance(error, SolverError) else 1


def abort(comm: Any, error: BaseException) -> None:
    """End every rank of an MPI job, once an error has been shown."""
    time.sleep(_LAUNCHER_DELAY)
    comm.Abort(exit_code(error))
    time.sleep(_LAUNCHER_DELAY)


def explanation(error: BaseException) -> str:
    """Say what went wrong: in a line if that was foreseen, and otherwise with the traceback."""
    if isinstance(error, TwoslabError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "out of memory: use fewer modes or readings"
    return "".join(traceback.format_exception(error)).rstrip()


@contextmanager
def located(place: object, kind: type[InputError] = InputError) -> Iterator[None]:
    """Put `place` in front of the message of any such error from the block."""
    try:
        yield
    except kind as error:
        raise type(error)(f"{place}: {error}") from error.__cause__
