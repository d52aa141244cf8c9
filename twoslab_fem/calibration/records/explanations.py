"""The terms that may explain a fit's readings.

With every mode free, one sensor could be fitted by any diffusivity. So a start of the kinds that
experiments are designed to have competes with an arbitrary one, and the evidence decides.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np
from scipy.linalg import polar

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.calibration.records.design import Design, Designer
from twoslab_fem.calibration.records.designed import designed_terms
from twoslab_fem.inference.hyperpriors import hyperprior
from twoslab_fem.inference.posterior import square_root
from twoslab_fem.inference.terms import FLAT, Expansion, Spectrum, Term, fixed
from twoslab_fem.observation.noise import first_noise
from twoslab_fem.projection.weigh.terms import (
    USUAL_DISCREPANCY,
    DenseRows,
    noise_term,
    size_near,
)

LEAST_NOISE = 1e-6
"""As a part of the data's range: about what truncating the modes leaves."""


class Start(Enum):
    """What a start may have been, if it is not declared. Each kind includes those before it."""

    SETTLED = auto()
    DESIGNED = auto()
    ARBITRARY = auto()


class Explanations:
    """Makes the terms for each trial body. Their priors are set once, from the `first`."""

    def __init__(self, designer: Designer, first: Design, sigma: float | None) -> None:
        self._designer, measured, unit = designer, designer.measured, designer.rows.unit
        self._level = max(np.abs(first.data / unit).max(), designer.range)
        # Where no heat is lost, the level is a term of its own.
        self._size = self._level if first.modes.eigenvalues.all() else designer.range
        noise_floor = max(sigma or 0, LEAST_NOISE * designer.range)
        self.noise = noise_term(first_noise(measured), 2, noise_floor)
        # The readings that a unit of each history causes.
        self._responses = [
            np.abs(columns[:, :4].T / unit).max() + 1e-100 for columns in first.histories
        ]

    def terms(self, design: Design, start: Start, near: Design | None) -> list[Term]:
        """Return the terms. Their columns differ little from those of `near`. Collective."""
        rows, designer, initial = self._rows(design), self._designer, design.forcing.drive.initial
        terms: list[Term] = [self.noise, *rows.level(self._level)]
        is_open = initial is None and start is not Start.SETTLED
        if is_open or (design.forcing.drive.begins_steady and design.histories):
            terms += rows.load_steps("switch", design.forcing.ages)
        if is_open:
            terms += designed_terms(rows)
        if start is Start.ARBITRARY:
            terms += rows.load_steps("event", 0 * design.forcing.ages) if rows.lead else []
            reference = rows.forcing.rates[len(rows.modes) // 4]
            free = rows.free_modes("event", 0, size_near(designer.range), reference, mixing=None)
            turned = free.design @ _turn(design.modes, near.modes) if near else free.design
            terms.append(replace(free, design=turned))
        for name, columns, unit in zip(
            designer.histories, design.histories, self._responses, strict=True
        ):
            priors = size_near(designer.range / unit), hyperprior("history power")
            waves = Spectrum(priors, np.arange(1.0, columns.shape[1]))
            terms.append(
                Expansion(f"{name} mean", columns[:, :1], fixed(1, FLAT * self._level / unit))
            )
            terms.append(Expansion(name, columns[:, 1:], waves))
        return terms

    def discrepancy(self, design: Design) -> list[Term]:
        """Return the discrepancy's terms, in the merged rows."""
        rows, merge = self._designer.rows, self._designer.merge
        unit = merge @ rows.unit
        times = merge @ (rows.unit * rows.times) / unit
        size = USUAL_DISCREPANCY * self._designer.range
        shapes, by_sensor = merge @ self._designer.shapes(design), merge @ self._designer.places
        local = square_root((by_sensor @ by_sensor.T).toarray())
        return self._rows(design).processes(shapes, times, unit, size, local)

    def _rows(self, design: Design) -> DenseRows:
        return DenseRows(design.modes, design.forcing, design.free, self._size)


def _turn(modes: Basis, others: Basis) -> Array:
    """Return the orthogonal mix (column) of `modes` that is nearest to each of `others`."""
    if modes is others or (modes.engine == "analytic" and modes.body.dimension == 1):
        # A rod's exact modes never cross, and their signs follow a rule.
        return np.eye(len(modes))
    if (overlaps := modes.overlaps(others)) is not None:
        return polar(overlaps)[0]
    places = np.random.default_rng(0).uniform(0.01, 0.99, (6 * len(modes), modes.body.dimension))

    def within(basis: Basis) -> Array:
        return basis.bulk.bounds[:, 0] + places * np.ptp(basis.bulk.bounds, axis=1)

    inside = others.materials(within(others)) >= 0
    ours, theirs = (basis.sample(within(basis)[inside]) for basis in (modes, others))
    return polar(np.linalg.lstsq(ours, theirs, rcond=None)[0])[0]
