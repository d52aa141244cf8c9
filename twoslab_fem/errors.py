"""The exceptions that the package raises."""


class TwoslabError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(TwoslabError, ValueError):
    """The input is wrong or past a limit. The message names the cause and the remedy."""


class NotSeparableError(InputError):
    """The analytic engine does not apply to this body. The message says why."""


class SolverError(TwoslabError, RuntimeError):
    """A numerical step failed, or its result could not be verified."""


class DependencyError(TwoslabError, ImportError):
    """A library is missing or has an unsupported version."""
