"""The figures by which a user judges a reconstruction, whichever route has made it."""

from dataclasses import dataclass

from twoslab_fem.diagnostics.holdout import HoldOut


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Diagnostics:
    """A route's account of its result. `Reconstruction` inherits the figures, and defines them."""

    route: str
    cutoff: float
    modes_kept: int
    regularised: bool
    residual: float
    sigma: float
    sigma_estimated: bool
    model_error: float
    model_error_place: str | None
    amplification: float
    smallest_feature_by_material: tuple[float, ...]
    filter: str = "sharp"
    flux_residual: float | None = None
    holdout: HoldOut | None = None
    unseen_modes: tuple[int, ...] = ()
    error_bound: float | None = None
    error_bound_l2: float | None = None
    steps: int | None = None
    iterations: int | None = None
    nonlinearity: float | None = None
    converged: bool = True
