"""The data of a result, which its report reads."""

from dataclasses import dataclass

from twoslab_fem.results.workings import Workings


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Outcome:
    """The attributes of an `Evolution`, which defines them and adds the methods that users call."""

    start: float
    duration: float
    cutoff: float
    modes_kept: int
    residual: float
    warnings: tuple[str, ...]
    workings: Workings
    flux_residual: float | None = None
    steps: int | None = None
