"""The two kinds of data, point readings and whole fields, fitted with one set of modes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis, Probe
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.model.checks import is_function
from twoslab_fem.model.readings import Readings
from twoslab_fem.parallel import total
from twoslab_fem.projection.fit import Fit

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Residual:
    """What a fit leaves, in units of temperature.

    Attributes:
        rms: Its root mean square, with the readings' weights.
        values: Data less model for each reading; None for a field.
    """

    rms: float
    values: Array | None = None


class Measurement(ABC):
    """Data set against modes. Collective to build, and in every method.

    Attributes:
        fits: The problem with fluxes and sources switched on at the start; then, if there are
            any, with them settled.
        per_l2: The largest norm of noise, in the fit's units, per unit of its L2 norm.
    """

    fits: list[Fit]
    per_l2: float

    @abstractmethod
    def residual(self, coefficients: Array, settled: bool) -> Residual:
        """Compare the data with modes that have these coefficients at the first reading."""

    @abstractmethod
    def roughness(self, settled: bool) -> float | None:
        """Estimate the noise from fine detail alone, which a wrong model does not disturb."""

    def scatter(self, settled: bool) -> float | None:
        """Estimate the noise from what no mode explains, if enough readings are left over."""
        fit = self.fits[settled]
        spare = fit.size - fit.count
        return (fit.rest / spare) ** 0.5 if spare >= 12 else None


class PointMeasurement(Measurement):
    """Readings, fitted by weighted least squares one block of rows at a time.

    The weights should have a mean square of one.
    """

    def __init__(
        self,
        modes: Basis,
        forcing: Forcing,
        probe: Probe,
        readings: Readings,
        elapsed: Array,
        weights: Array,
    ) -> None:
        self._modes, self._forcing, self._probe = modes, forcing, probe
        self._readings, self._elapsed, self._weights = readings, elapsed, weights
        self._lag = float(elapsed.min())
        self.per_l2 = float(weights.max()) * (len(elapsed) / modes.bulk.volume) ** 0.5
        count, cases = len(modes), range(1 + forcing.can_settle)
        width = count + len(cases)
        triangle, ideal = np.zeros((width, width), order="F"), np.zeros(count)
        for rows, block, times, back in self._blocks():
            decay = np.exp(-np.outer(times - self._lag, modes.eigenvalues))
            system = np.empty((len(rows), width), order="F")
            system[:, :count] = (
                block[:, :count] * decay[back] if times[1:].size else block[:, :count]
            )
            for settled in cases:
                forced = _row_sums(block, forcing.at(times, bool(settled)), back)
                system[:, count + settled] = readings.values[rows] - forced
            system *= weights[rows, None]
            ideal += np.bincount(back, weights[rows] ** 2) @ decay**2
            triangle = _absorb(triangle, system)
        parts = probe.comm.allgather(triangle)
        triangle = parts[0]
        for part in parts[1:]:
            triangle = _absorb(triangle, part)
        triangle[len(elapsed) :] = 0
        shared = {
            "rates": np.append(modes.eigenvalues, modes.next_eigenvalue),
            "lag": self._lag,
            "triangle": triangle[:count, :count],
            "size": len(elapsed),
            "ideal": np.sqrt(total(probe.comm, ideal) / modes.bulk.heat_capacity),
            "floor": _floor(np.linalg.norm(readings.values * weights), triangle[:, count]),
        }
        self.fits = [
            Fit(data=column[:count], rest=float(column[count:] @ column[count:]), **shared)  # type: ignore[arg-type]
            for column in triangle.T[count:]
        ]

    def residual(self, coefficients: Array, settled: bool) -> Residual:
        rates = self._modes.eigenvalues[: len(coefficients)]

        def state(times: Array) -> Array:
            whole = self._forcing.at(times, settled)
            whole[:, : len(rates)] += coefficients * np.exp(-np.outer(times - self._lag, rates))
            return whole

        if np.ptp(self._elapsed) == 0:
            model = self._probe.values(state(self._elapsed[:1])[0])
        else:
            model = np.zeros(len(self._elapsed))
            for rows, block, times, back in self._blocks():
                model[rows] = _row_sums(block, state(times), back)
            model = total(self._probe.comm, model)
        values = self._readings.values - model
        return Residual(float(np.sqrt(np.mean((values * self._weights) ** 2))), values)

    def roughness(self, settled: bool) -> float | None:
        fit = self.fits[settled]
        if fit.size < 3 * fit.count:
            return None
        seen = fit.triangle / fit.ideal
        coefficients = np.linalg.lstsq(seen, fit.data, rcond=1e-9)[0] / fit.ideal
        values = self.residual(coefficients, settled).values
        assert values is not None
        # Time counts for little, so that a sensor's own readings are each other's neighbours.
        points = self._readings.points
        size = max(np.ptp(points), 1e-300) if np.ptp(points) else 1.0
        times = (self._elapsed - self._lag) / (np.ptp(self._elapsed) or 1)
        if len(np.unique(times)) ** 2 > fit.size:
            times = times * 1e-4
        places = np.column_stack([points / size, times])
        some = np.arange(0, fit.size, 1 + fit.size // 20_000)
        near = KDTree(places, balanced_tree=False).query(places[some], k=2)[1]
        other = np.where(near[:, 0] == some, near[:, 1], near[:, 0])
        variance = self._weights[some] ** -2 + self._weights[other] ** -2
        return float(np.sqrt(np.mean((values[some] - values[other]) ** 2 / variance)))

    def _blocks(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        for rows, block in self._probe.blocks(self._forcing.width):
            yield rows, block, *np.unique(self._elapsed[rows], return_inverse=True)


class FieldMeasurement(Measurement):
    """A `Function` or a callable, projected in the weighted product.

    It is scaled to count as one reading per degree of freedom, or per quadrature point.
    """

    def __init__(self, modes: Basis, forcing: Forcing, field: Any, lag: float) -> None:
        rule, bulk, count = modes.quadrature(field), modes.bulk, len(modes)
        values = rule.evaluate(field)
        moments = rule.moments(rule.capacity * values)
        self.quadrature_error = 0.0
        if is_function(field):
            size = field.function_space.dofmap.index_map.size_global
        else:
            size = modes.comm.allreduce(len(values))
            coarse = modes.quadrature(field, coarse=True)
            change = moments - coarse.moments(coarse.capacity * coarse.evaluate(field))
            self.quadrature_error = float(np.linalg.norm(change))
        size = max(size, count)
        scale = (size / bulk.heat_capacity) ** 0.5
        self.per_l2 = scale * bulk.most_capacity**0.5
        self.fits = []
        for settled in range(1 + forcing.can_settle):
            forced = forcing.at(np.array([lag]), bool(settled))[0]
            rest = rule.norm(values - rule.synthesize(np.append(moments, forced[count:])))
            data = scale * (moments - forced[:count])
            floor = _floor(scale * rule.norm(values), data)
            self.fits.append(
                Fit(
                    rates=np.append(modes.eigenvalues, modes.next_eigenvalue),
                    lag=lag,
                    triangle=scale * np.eye(count),
                    data=data,
                    rest=(scale * rest) ** 2,
                    size=size,
                    ideal=np.full(count, scale),
                    floor=max(floor, scale * self.quadrature_error / count**0.5),
                )
            )

    def residual(self, coefficients: Array, settled: bool) -> Residual:
        fit = self.fits[settled]
        miss = fit.data - fit.triangle[:, : len(coefficients)] @ coefficients
        return Residual(float(np.sqrt((fit.rest + miss @ miss) / fit.size)))

    def roughness(self, settled: bool) -> float | None:
        fit = self.fits[settled]
        last = fit.data[3 * fit.count // 4 :]
        return float(np.sqrt(np.mean(last**2))) if len(last) >= 6 else None

    def scatter(self, settled: bool) -> float | None:
        # Interpolation smooths noise on nodes, so its norm understates what reaches the modes.
        scatter = super().scatter(settled)
        return scatter and float(np.clip(self.roughness(settled) or 0, scatter, 1.6 * scatter))


def _floor(norm: Any, data: Array) -> float:
    return max(_ROUNDING * float(max(norm, np.linalg.norm(data))), 1e-100)


def _row_sums(block: Array, coefficients: Array, back: Array) -> Array:
    if len(coefficients) == 1:
        return block @ coefficients[0]
    return np.einsum("pn,pn->p", block, coefficients[back])


def _absorb(triangle: Array, rows: Array) -> Array:
    """Return R of the QR factorisation of `triangle` stacked on `rows`, which it may overwrite."""
    return np.triu(lapack.dtpqrt(0, min(16, len(triangle)), triangle, rows, overwrite_b=True)[0])
