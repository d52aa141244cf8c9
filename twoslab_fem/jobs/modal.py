"""The inversion by the cut-off projection, on the modes of any route."""

from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.diagnostics.figures import Diagnostics
from twoslab_fem.diagnostics.holdout import Prediction, past_gap
from twoslab_fem.diagnostics.modal import diagnose, picard_plot
from twoslab_fem.diagnostics.walls import crossings
from twoslab_fem.errors import Caveat, InputError
from twoslab_fem.jobs.inversion import Inversion
from twoslab_fem.model.body import Body
from twoslab_fem.model.readings import selected
from twoslab_fem.model.stack import Stack
from twoslab_fem.observation.measured import Measured, measured_before
from twoslab_fem.observation.meters import as_read, with_flux_scale
from twoslab_fem.observation.observe import observe
from twoslab_fem.observation.points import misfit
from twoslab_fem.observation.sensors import probe_for
from twoslab_fem.projection.choose import choose, posterior_for
from twoslab_fem.projection.pipeline import Recovery, recover_like
from twoslab_fem.projection.project import Estimator
from twoslab_fem.projection.supply import Supply
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh import weigh
from twoslab_fem.results.fields import ModalField
from twoslab_fem.results.sampler import FieldSampler

# The hold-out scores this first part of its gap, since one reading alone is a matter of luck.
_SCORED = 0.1


class ModalInversion(Inversion):
    """An inversion by the cut-off projection. `supply` gave its modes, and gives a variant's."""

    def __init__(self, recovery: Recovery, supply: Supply) -> None:
        self.recovery, self._supply = recovery, supply
        data, trajectory = recovery.request.data, recovery.trajectory
        picard = picard_plot(recovery.posterior)
        self.temperature = ModalField(
            trajectory.modes, data.side, trajectory, supply.slowest, picard
        )
        self.bars = None if trajectory.detail else recovery.bars
        self.misfit = None if recovery.misfit is None else as_read(data, recovery.misfit)

    def bare_misfit(self) -> Array | None:
        misfit = self.recovery.bare_misfit
        return None if misfit is None else as_read(self.recovery.request.data, misfit)

    def vary(self, body: Stack | Body, data: Measured) -> ModalField:
        modes = self._supply.for_body(self.temperature.modes, body, data)
        scaled = with_flux_scale(data, self.recovery.request.data.flux_scale)
        trajectory = recover_like(self.recovery, modes, scaled)
        return ModalField(trajectory.modes, data.side, trajectory)

    def diagnose(self, sampler: FieldSampler) -> tuple[Diagnostics, list[Caveat]]:
        figures, caveats = diagnose(self.recovery)
        is_wrong = figures.model_error > 0
        crossed = crossings(sampler.modes.body, self.recovery.request.data, is_wrong)
        return figures, [*caveats, *crossed]

    def predict_earliest(self, gap: float) -> Prediction | None:
        request = self.recovery.request
        data, readings = request.data, request.data.data
        times, sensors = data.elapsed - data.lag, readings.channels[1]
        is_shown = past_gap(times, gap)
        is_scored = (times <= _SCORED * gap) & np.isin(sensors, sensors[is_shown])
        if not readings.is_flux.all():
            is_scored &= ~readings.is_flux
        # The simple answers get the readings of one more gap, and need one of a scored sensor.
        is_near = is_shown & (times <= times[is_shown].min() + gap)
        if not np.isin(sensors[is_scored], sensors[is_near]).any():
            return None
        try:
            observed = observe(self.temperature.modes, _from_earliest(data, is_shown))
            posterior = weigh(observed, request.noise)
            cutoff = choose(posterior, request.rule)
            linear = Estimator(request.estimator.filter)
            posterior = posterior_for(cutoff, posterior, observed)
            start = linear.project(posterior, cutoff)
        except InputError:
            return None
        trajectory = Trajectory(observed.forcing, start)
        is_used = is_scored | is_near
        used, values = _from_earliest(data, is_used), readings.values
        probe = probe_for(trajectory.modes, used)
        if data.defect is not None:
            values = values + np.where(readings.is_flux, data.flux_scale, 1) * data.defect

        def allowance() -> float:
            """A miss within two deviations of what was foreseen is no evidence of a fault."""
            hidden = probe_for(trajectory.modes, _from_earliest(data, is_scored))
            variance = posterior.error_about(start, cutoff).total.variance(hidden, 0.0).mean()
            return 2 * float(np.sqrt(self.recovery.posterior.sigma**2 + variance))

        return Prediction(
            sensors=sensors[is_used],
            times=times[is_used],
            values=values[is_used],
            unforced=misfit(probe, used, trajectory.forcing.at),
            is_hidden=is_scored[is_used],
            misfit=misfit(probe, used, trajectory.states)[is_scored[is_used]],
            allowance=allowance,
        )


def _from_earliest(data: Measured, rows: Array) -> Measured:
    """Return some rows in a run that keeps its loads' past, but starts at the earliest reading."""
    drive = data.drive.later(data.lag)
    placed = measured_before(selected(data.data, rows), drive.duration, drive.start)
    return replace(placed, drive=drive, side=data.side, flux_scale=data.flux_scale)
