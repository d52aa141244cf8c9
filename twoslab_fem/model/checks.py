"""Checks on single values, with messages that name them."""

import difflib
import inspect
import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, KeywordError
from twoslab_fem.model.unknown import Unknown

_LARGEST = 1e60


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, or refuse it."""
    if isinstance(value, Unknown):
        raise InputError(f"{name} cannot be fitted: give a number")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not abs(value) <= _LARGEST:  # type: ignore[operator]
        raise InputError(f"{name} must be finite and at most {_LARGEST:g} in size, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float above zero, or refuse it."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    if number < 1 / _LARGEST:
        raise InputError(f"{name} must be at least {1 / _LARGEST:g}, not {number:g}")
    return number


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a float of zero or more, or refuse it."""
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} must be zero or positive, not {number:g}")
    return positive(name, number) if number else 0.0


def or_unknown(check: Callable[[str, Any], float], name: str, value: Any) -> float:
    """Apply a check to a number, or to the guess of an `Unknown`, which stays unknown."""
    if not isinstance(value, Unknown):
        return check(name, value)
    # Such numbers are fitted by their logarithm.
    (finite if check is finite else positive)(f"the guess of {name}", float(value))
    return value


def whole_number(name: str, value: Any, most: float = math.inf) -> int:
    """Return `value` as an integer from 1 to `most`, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of 1 or more, not {value!r}")
    if int(value) > most:
        raise InputError(f"{name} is {value}, and the limit is {most}")
    return int(value)


def real_array(name: str, values: Any) -> Array:
    """Return `values` as an array of floats, or refuse it."""
    if _holds_guess(values):
        raise InputError(f"{name} cannot be fitted: give numbers")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array with rows of equal length") from None
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers only")
    return array.astype(float, copy=False)


def _holds_guess(values: Any) -> bool:
    """NumPy would take an `Unknown` for its guess, without a word."""
    if not isinstance(values, list | tuple):
        return isinstance(values, Unknown)
    return not set(map(type, values)) <= {float, int} and any(map(_holds_guess, values))


def finite_array(name: str, values: Any) -> Array:
    """Return `values` as an array of finite floats, or refuse it."""
    array = real_array(name, values)
    bad = np.argwhere(~(np.abs(np.atleast_1d(array)) <= _LARGEST))
    if len(bad):
        raise InputError(
            f"{name} must be finite and at most {_LARGEST:g} in size, "
            f"but entry {bad[0][0]} is {np.atleast_1d(array)[tuple(bad[0])]}"
        )
    return array


def one_of(name: str, value: Any, known: Iterable[Any]) -> None:
    """Refuse a value that is not known, and suggest the nearest one."""
    known = list(known)
    if value in known:
        return
    by_lower_case = {str(key).lower(): key for key in known}
    nearest = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    listing = ", ".join(str(key) for key in known) or "none"
    raise InputError(f"unknown {name} {value!r}.{hint} Known: {listing}")


def is_function(value: Any) -> bool:
    """Tell whether `value` is a DOLFINx `Function`, without importing DOLFINx."""
    return hasattr(value, "function_space") and hasattr(value, "x")


def is_ufl(value: Any) -> bool:
    """Tell whether `value` is a UFL expression, as a `Function` and a `Constant` are too."""
    return hasattr(value, "ufl_shape")


def refuse_expression(name: str, value: Any) -> None:
    """Refuse a UFL expression other than a `Function`. It would pass for a callable, and hang."""
    if is_ufl(value) and not is_function(value):
        raise InputError(
            f"{name} cannot be a Constant or a UFL expression: interpolate it into a Function"
        )


def refuse_unknown_keywords(given: Iterable[str], call: Any, *passed_to: Any) -> None:
    """Refuse a keyword that neither a call takes, nor those to which it passes its options."""
    parameters = [p for f in (call, *passed_to) for p in inspect.signature(f).parameters.values()]
    known = {p.name: None for p in parameters if p.kind is not p.VAR_KEYWORD}
    for name in given:
        try:
            one_of("keyword", name, known)
        except InputError as error:
            raise KeywordError(f"{call.__name__}: {error}") from None


def settle(frozen: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
