"""What the rest of the package needs from an engine. None of it is public."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy.sparse import csr_array, issparse

from twoslab_fem.arrays import Array, chunks, require_finite, triangular
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import finite_array, is_function, refuse_expression
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.sides import Side
from twoslab_fem.modes import Modes
from twoslab_fem.parallel import Comm, collective, together, total

TAIL_SHIFTS = np.array([0.25, 1, 4, 16])
"""In units of the first rate left out. Four give the lag behind a ramp to 0.3%; three, to 1.5%."""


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


@dataclass(frozen=True, eq=False)
class Separated:
    """Modes on a grid, as products of a factor along x and a factor across.

    Attributes:
        along: One row per x, and one column per mode.
        across: One row per wavenumber, and one column per place across.
        members: The modes of each wavenumber.
        places: Each point's flat index in the grid.
    """

    along: Array
    across: Array
    members: list[Array]
    places: Array

    @property
    def shape(self) -> tuple[int, int]:
        """Of the grid."""
        return len(self.along), self.across.shape[1]

    def values(self, coefficients: Array) -> Array:
        """Sum the first modes at the points, for each row of coefficients."""
        members = [m[m < coefficients.shape[1]] for m in self.members]
        profiles = np.stack([coefficients[:, m] @ self.along[:, m].T for m in members], axis=2)
        return (profiles @ self.across).reshape(len(coefficients), -1)[:, self.places]

    def variance(self, factor: Any) -> Array:
        """As for `Probe`, with a sparse factor that does not mix wavenumbers."""
        members = [m[m < factor.shape[0]] for m in self.members]
        rows, profiles = csr_array(factor), []
        for own in members:
            block = rows[own]
            used, columns = np.unique(block.indices, return_inverse=True)
            dense = csr_array((block.data, columns, block.indptr), (len(own), len(used))).toarray()
            fields = self.along[:, own] @ dense
            profiles.append(np.einsum("xk,xk->x", fields, fields))
        return (np.transpose(profiles) @ self.across**2).ravel()[self.places]


class Probe(ABC):
    """Modes at fixed points. Each point is evaluated by one rank.

    Columns past the last mode are the loads' tails, which `Basis.tails` lists.
    """

    comm: Comm
    size: int

    @abstractmethod
    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        """Return this rank's point numbers and their values, in blocks. The call is collective."""

    @abstractmethod
    def capacity(self) -> Array:
        """Return ρc at every point. Collective."""

    @abstractmethod
    def materials(self) -> Array:
        """Return the place of each point's material in the body's list. Collective."""

    def values(self, coefficients: Array) -> Array:
        """Sum the columns with these coefficients, at every point. Collective."""
        values = np.zeros(self.size)
        for rows, block in self.blocks(len(coefficients)):
            values[rows] = block @ coefficients
        return total(self.comm, values)

    def variance(self, factor: Any) -> Array:
        """Return the variance at every point, if the coefficients are `factor` @ unit noise.

        The factor is dense or sparse, and has a row for each of the first columns. Collective.
        """
        variance = np.zeros(self.size)
        if not issparse(factor):
            factor = triangular(factor.T).T
        for rows, block in self.blocks(factor.shape[0]):
            variance[rows] = ((block @ factor) ** 2).sum(axis=1)
        return total(self.comm, variance)

    def draws(self, factor: Any, count: int, rng: np.random.Generator) -> Array:
        """Return `count` fields (rows) at the points, as `variance` describes them. Collective."""
        coefficients = factor @ rng.standard_normal((factor.shape[1], count))
        if self.separated():
            return np.array([self.values(column) for column in coefficients.T])
        fields = np.zeros((count, self.size))
        for rows, block in self.blocks(factor.shape[0]):
            fields[:, rows] = (block @ coefficients).T
        return total(self.comm, fields)

    def moments(self, values: Array, columns: int) -> Array:
        """Return the sum over the points of `values` times each of the first modes. Collective."""
        if grid := self.separated():
            table = np.bincount(grid.places, values, np.prod(grid.shape)).reshape(grid.shape)
            moments = np.empty(grid.along.shape[1])
            for members, profile in zip(grid.members, grid.across @ table.T, strict=True):
                moments[members] = profile @ grid.along[:, members]
            return moments[:columns]
        parts = (values[rows] @ block for rows, block in self.blocks(columns))
        return total(self.comm, sum(parts, np.zeros(columns)))

    def separated(self) -> Separated | None:
        """Return the modes as products, if they are such and the points lie on a grid."""
        return None

    def matrix(self, columns: int) -> Array:
        """Return the first columns at every point. Collective."""
        matrix = np.zeros((self.size, columns))
        for rows, block in self.blocks(columns):
            matrix[rows] = block
        return total(self.comm, matrix)


class TableProbe(Probe):
    """Every rank holds the columns at some places, and the first evaluates them.

    Args:
        placed: The places, located.
        table: One row for each.
        place: That of each point.
    """

    def __init__(self, placed: Probe, table: Array, place: Array) -> None:
        self.comm, self.size = placed.comm, len(place)
        self._placed, self._table, self._place = placed, table, place

    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        for rows in chunks(self.size, 2 * columns) if self.comm.rank == 0 else ():
            yield np.arange(rows.start, rows.stop), self._table[self._place[rows], :columns]

    def capacity(self) -> Array:
        return self._placed.capacity()[self._place]

    def materials(self) -> Array:
        return self._placed.materials()[self._place]


@dataclass(frozen=True)
class Sampled:
    """A field as a collective function of points (rows), which every rank must give alike."""

    sample: Callable[[Array], Array]


class Quadrature(ABC):
    """Integration over the body, with this rank's points as the columns of `points`."""

    comm: Comm
    points: Array
    weights: Array
    capacity: Array

    @abstractmethod
    def moments(self, values: Array) -> Array:
        """Return ∫ f φ for each mode φ, from f at the points. Collective."""

    @abstractmethod
    def synthesize(self, coefficients: Array) -> Array:
        """Return a sum of modes and tails at the points. Collective."""

    def evaluate(self, field: Any) -> Array:
        """Return a `Function`, or a callable of x with shape (3, n), at the points. Collective."""
        if is_function(field):
            return self.evaluate_function(field)
        if isinstance(field, Sampled):
            parts = self.comm.allgather(self.points.T)
            first = sum(map(len, parts[: self.comm.rank]))
            return field.sample(np.concatenate(parts))[first : first + len(self.weights)]
        refuse_expression("a field", field)
        if not callable(field):
            raise InputError(f"expected a Function or a callable of x, not {type(field).__name__}")
        with together(self.comm):
            given = field(self.points) if self.weights.size else 0.0
            values = finite_array("the values of the callable", given)
            if values.shape not in [(), self.weights.shape]:
                raise InputError(
                    f"the callable returned the shape {values.shape} for x of shape "
                    f"{self.points.shape}: return one value per column, using x[0], x[1], x[2]"
                )
        return np.broadcast_to(values, self.weights.shape)

    def evaluate_function(self, function: Any) -> Array:
        """Return a DOLFINx `Function` at the points. Collective."""
        raise InputError("the analytic engine takes no DOLFINx Function: use engine='fem'")

    def norm(self, values: Array) -> float:
        """Return (∫ ρc f²)^½ from f at the points. Collective."""
        return self.comm.allreduce(float(self.weights * self.capacity @ values**2)) ** 0.5


class TrialModes(Protocol):
    """Gives the modes of the many like bodies that a fit tries. Its methods are collective."""

    def __call__(self, body: Any) -> "Basis":
        """Return a body's modes."""

    def renew(self, body: Any) -> bool:
        """Be as accurate as can be near this body. Return whether that has changed any modes."""
        return False


@runtime_checkable
class Basis(Modes, Protocol):
    """`Modes`, with what the projection asks of them. Both engines derive from this.

    Attributes:
        parent: The engine of a run on route lanczos, if they come from one.
    """

    comm: Comm
    ritz_weights: RitzWeights | None = None
    parent: Any = None
    pieces: int = 1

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
    def tails(self) -> list[tuple[int, float]]:
        """The load and the shift σ of each tail: a sum over the modes past the last.

        First comes each load's static correction, Σ φ share / λ, marked by σ = 0. Then each load
        that varies has a lag tail for each of `TAIL_SHIFTS`: the same with the factors σ / (λ + σ).
        """
        loads = loads_of(self.body)
        tails = [(number, 0.0) for number in range(len(loads))]
        for number, load in enumerate(loads):
            if load.varies and 0 < self.next_eigenvalue < np.inf:
                tails += [(number, shift) for shift in self.next_eigenvalue * TAIL_SHIFTS]
        return tails

    def random_points(self, count: int) -> Array:
        """Return points in the body, the same each time. A very thin one has fewer. Collective."""
        rng, (low, high) = np.random.default_rng(0), self.bulk.bounds.T
        found = np.empty((0, len(low)))
        for draws in count * 4 ** np.arange(4):
            points = rng.uniform(low, high, (draws, len(low)))
            found = np.vstack([found, points[self.materials(points) >= 0]])
            if len(found) >= count:
                break
        return found[:count]

    def overlaps(self, others: "Basis") -> Array | None:
        """Return m(φ, ψ) of these modes (rows) and those of a like body, if that is at hand."""
        return None

    def true_modes(self) -> "Basis":
        """Return the modes that users get: these, unless they are Ritz vectors."""
        return self

    def true_coefficients(self, state: Array) -> Array:
        """Turn coefficients of these modes and the tails into those of `true_modes`."""
        return state[: len(self)]

    @property
    def bulk(self) -> Bulk:
        """The body's size and the range of its properties. Collective."""

    @property
    def load_shares(self) -> Array:
        """The rate at which each load (row) feeds each mode (column). Collective."""

    def probe(self, points: Any, side: Side) -> Probe:
        """Locate points in the body, or refuse them. Collective."""

    def fluxes(self, points: Array, side: Side) -> Array:
        """Return what flux meters at a few points read of each mode and tail. Collective."""

    def materials(self, points: Array) -> Array:
        """Return the place of each point's material in the body's list; −1 outside. Collective."""

    def quadrature(self, field: Any, coarse: bool = False) -> Quadrature:
        """Return a rule fit for `field`. A coarse one serves to check it. Collective."""

    def field(self, coefficients: Array) -> Any:
        """Sum modes and tails. Collective."""

    def sampled_field(
        self, sample: Callable[[Array], Array], edges: list[Array], degree: int = 1
    ) -> Any:
        """Make a field of any values at points, as fine as a grid with these edges. Collective."""

    def material_moments(self) -> Array:
        """Return ∫ ρc φ over each material (row), for each mode φ (column). Collective."""
