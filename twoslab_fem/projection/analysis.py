"""Fitting the data with as many modes as they can support."""

import logging
from dataclasses import dataclass

import numpy as np

from twoslab_fem.basis import Basis, Probe
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.projection.fit import Fit
from twoslab_fem.projection.measurement import FieldMeasurement, Measurement, PointMeasurement
from twoslab_fem.projection.noise import Noise, assess_noise
from twoslab_fem.projection.request import BackwardRequest
from twoslab_fem.projection.supply import Supply, more_modes

log = logging.getLogger(__name__)
_DECISIVE = 20


@dataclass(frozen=True, eq=False)
class Analysis:
    """The data, fitted with one set of modes.

    Attributes:
        settled: Whether the data say that fluxes and sources were on long before the start.
        significant: How many modes the data hold above the noise.
        reach: The rate past which no plausible signal survives.
    """

    modes: Basis
    forcing: Forcing
    measurement: Measurement
    settled: bool
    noise: Noise
    significant: int
    reach: float

    @property
    def fit(self) -> Fit:
        """The least-squares problem."""
        return self.measurement.fits[self.settled]

    @property
    def complete(self) -> bool:
        """Whether more modes would find no more signal."""
        fit, noise = self.fit, self.noise
        if self.modes.next_eigenvalue >= self.reach and not self.forcing.varies:
            return True
        quiet = self.significant <= fit.count * (0.75 if fit.clear > self.significant else 0.5)
        level = max(noise.given or noise.roughness or noise.sigma, fit.floor)
        driven = self.forcing.truncation() / self.modes.bulk.heat_capacity**0.5
        return (
            quiet and (noise.scatter or 0) <= 2 * level and driven <= max(level, 1e-5 * fit.spread)
        )


def analyse(modes: Basis, request: BackwardRequest, probe: Probe | None = None) -> Analysis:
    """Fit the data with these modes. Collective."""
    log.info("fitting the data with %d modes", len(modes))
    forcing = Forcing(modes, request.source, request.start or 0.0, request.duration)
    measurement: Measurement
    if readings := request.readings:
        probe = probe or modes.probe(readings.points, request.side)
        measurement = PointMeasurement(
            modes, forcing, probe, readings, request.elapsed, request.weights
        )
    else:
        measurement = FieldMeasurement(modes, forcing, request.data, request.duration)
    levels = (request.sigma, request.epsilon, modes.bulk.volume)
    noise, settled = assess_noise(measurement, False, *levels), False
    if forcing.can_settle:
        # The right start leaves less to explain in the higher modes.
        costs = [np.log1p((fit.data / noise.sigma) ** 2).sum() for fit in measurement.fits]
        if settled := bool(costs[1] < costs[0] - _DECISIVE):
            noise = assess_noise(measurement, True, *levels)
    fit = measurement.fits[settled]
    least = max(min(noise.sigma, noise.given or noise.roughness or np.inf), fit.floor)
    significant = fit.significant(noise.cautious)
    return Analysis(modes, forcing, measurement, settled, noise, significant, fit.reach(least))


def analyse_fully(supply: Supply, modes: Basis, request: BackwardRequest) -> Analysis:
    """Fit the data, adding modes while they show signal and the limits allow. Collective."""
    while not (analysis := analyse(modes, request)).complete:
        more = more_modes(supply, modes, np.inf if analysis.forcing.varies else analysis.reach)
        if more is None:
            break
        modes = more
    return analysis
