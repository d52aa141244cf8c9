"""The figures by which a user judges a reconstruction, whichever route has made it."""

from dataclasses import dataclass

from twoslab_fem.errors import Caveat


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnostics:
    """A route's account of its result. `Reconstruction` has and defines each of the figures.

    Attributes:
        caveats: The route's warnings. Those of a fit and of the hold-out are added to them.
    """

    caveats: tuple[Caveat, ...]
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
    unseen_modes: tuple[int, ...] = ()
    error_bound: float | None = None
    error_bound_l2: float | None = None
    steps: int | None = None
    iterations: int | None = None
    nonlinearity: float | None = None
    converged: bool = True
