"""What the rest of the package needs from an engine. None of it is public."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from twoslab_fem.arrays import Array, as_x, require_finite
from twoslab_fem.basis.modes import Modes
from twoslab_fem.basis.probe import Probe
from twoslab_fem.basis.quadrature import Quadrature, Sampled, callable_values
from twoslab_fem.basis.residual import NO_RESIDUAL_MODES, Known, ResidualModes
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import finite_array, is_function
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.sides import Side
from twoslab_fem.parallel import Comm, collective, together


@dataclass(frozen=True, eq=False)
class Bulk:
    """A body's bounding box, its size, and the range of its properties.

    `diffusivities` holds the largest in each material.
    """

    bounds: Array
    volume: float
    heat_capacity: float
    least_capacity: float
    most_capacity: float
    most_conductivity: float
    diffusivities: Array


@dataclass(frozen=True, eq=False)
class RitzWeights:
    """What Ritz vectors need to stand for all the modes, in the one field that they were made from.

    Attributes:
        counts: How many true modes each stands for.
        moments: That field's coefficients.
        capacity: The mean ρc that such modes see.
        starts: How many vectors they were made from. The field lies in one of so many neighbours.
    """

    counts: Array
    moments: Array
    capacity: float
    starts: int


class TrialModes(Protocol):
    """Gives the modes of the many like bodies that a fit tries. Its methods are collective.

    Attributes:
        takes_any_thickness: Whether it serves layers that are far thinner than those guessed.
    """

    takes_any_thickness: bool = False

    def __call__(self, body: Any) -> "Basis":
        """Return a body's modes."""

    def renew(self, body: Any) -> bool:
        """Be as accurate as can be near this body. Return whether that has changed any modes."""
        return False


@runtime_checkable
class Basis(Modes, Protocol):
    """`Modes`, with what the projection asks of them. Both engines derive from this.

    Attributes:
        residual: The residual modes that follow these in a state.
        plain: The same modes without residual modes, if these have any.
        last_run: The residual modes that were last made, which a like run uses again.
    """

    comm: Comm
    pieces: int = 1
    residual: ResidualModes = NO_RESIDUAL_MODES
    plain: "Basis | None" = None
    last_run: tuple[Known | None, ResidualModes] = None, NO_RESIDUAL_MODES

    def __repr__(self) -> str:
        rates = np.array2string(self.eigenvalues, precision=6, threshold=8, separator=", ")
        deviation = self.max_relative_deviation
        check = "" if deviation is None else f", within {deviation:.1e} of the exact roots"
        return f"{len(self)} modes from the {self.engine} engine{check}\nrates {rates}"

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @collective
    def sample(self, points: Any, *, side: Side = None) -> Array:
        values = self.probe(points, side).matrix(len(self))
        require_finite("the modes", values)
        return values

    @collective
    def project(self, field: Any) -> Array:
        rule = self.quadrature(field)
        return rule.moments(rule.capacity * rule.evaluate(field))

    @collective
    def expand(self, coefficients: Any) -> Any:
        with together(self.comm):
            coefficients = finite_array("coefficients", coefficients)
            if coefficients.ndim != 1 or len(coefficients) > len(self):
                raise InputError(f"coefficients must be a flat list of at most {len(self)} numbers")
        return self.field(coefficients)

    @property
    def width(self) -> int:
        """The number of modes and residual modes. A state has one coefficient for each."""
        return len(self) + len(self.residual.rates)

    def with_residual_modes(self, known: Known) -> "Basis":
        """Return these modes, followed by the residual modes for a run. Collective."""
        modes = self.plain or self
        if not loads_of(modes.body) and not known.count:
            return modes
        if not known.is_like(modes.last_run[0]):
            residual = modes.residual_modes(known)
            if known.field is not None or known.sources:
                return modes.followed_by(residual)
            modes.last_run = known, residual
        return modes.followed_by(modes.last_run[1])

    def followed_by(self, residual: ResidualModes) -> "Basis":
        """Return a copy whose probes and fields have these further columns."""
        other = copy.copy(self)
        other.residual, other.plain = residual, self
        return other

    def evaluate(self, field: Any, points: Array) -> Array:
        """Return a user's field at points (rows) that every rank gives alike. Collective."""
        if isinstance(field, Sampled):
            return field.sample(points)
        if is_function(field):
            return self.evaluate_function(field, points)
        return callable_values(field, as_x(points), self.comm)

    def evaluate_function(self, function: Any, points: Array) -> Array:
        """Return a DOLFINx `Function` at such points. Collective."""
        raise InputError("the analytic engine takes no DOLFINx Function: use engine='fem'")

    def random_points(self, count: int) -> Array:
        """Return points in the body, the same each time. A very thin one has fewer. Collective."""
        rng, (low, high) = np.random.default_rng(0), self.bulk.bounds.T
        inside = np.empty((0, len(low)))
        for draws in count * 4 ** np.arange(4):
            points = rng.uniform(low, high, (draws, len(low)))
            inside = np.vstack([inside, points[self.materials(points) >= 0]])
            if len(inside) >= count:
                break
        return inside[:count]

    def overlaps(self, others: "Basis") -> Array | None:
        """Return m(φ, ψ) of these modes (rows) and those of a like body, if that is at hand."""
        return None

    def decay_error(self, state: Array) -> float:
        """Estimate the mesh's relative error in the rate at which a state decays. Collective.

        It is infinite if only the errors of single modes are known.
        """
        return np.inf

    @property
    def bulk(self) -> Bulk:
        """The body's size and the range of its properties. Collective."""

    @property
    def load_shares(self) -> Array:
        """The rate at which each load (row) feeds each mode (column). Collective."""

    def residual_modes(self, known: Known) -> ResidualModes:
        """Make the residual modes for the body's loads, and for what else is known. Collective."""

    def probe(self, points: Any, side: Side) -> Probe:
        """Locate points in the body, or refuse them. Collective."""

    def fluxes(self, points: Array, side: Side) -> Array:
        """Return what flux meters at a few points read of each column. Collective."""

    def materials(self, points: Array) -> Array:
        """Return the place of each point's material in the body's list; −1 outside. Collective."""

    def quadrature(self, field: Any, coarse: bool = False) -> Quadrature:
        """Return a rule fit for `field`. A coarse one serves to check it. Collective."""

    def field(self, coefficients: Array) -> Any:
        """Sum the modes and the residual modes. Collective."""

    def sampled_field(
        self, sample: Callable[[Array], Array], edges: list[Array], degree: int = 1
    ) -> Any:
        """Make a field of any values at points, as fine as a grid with these edges. Collective."""

    def material_moments(self) -> Array:
        """Return ∫ ρc φ over each material (row), for each mode φ (column). Collective."""
