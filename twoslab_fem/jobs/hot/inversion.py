"""The inversion of a hot body: one with property tables or radiation."""

from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import rms
from twoslab_fem.diagnostics.figures import Diagnostics
from twoslab_fem.engines.engine import Engine
from twoslab_fem.errors import Caveat
from twoslab_fem.jobs.hot.backward import Loop
from twoslab_fem.jobs.hot.defect import CorrectedField, run_from
from twoslab_fem.jobs.hot.engine import NonlinearEngine
from twoslab_fem.jobs.modal import ModalInversion
from twoslab_fem.jobs.routes import invert_repeatably
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.observation.measured import Measured
from twoslab_fem.projection.pipeline import Recovery, Request
from twoslab_fem.projection.supply import Fixed
from twoslab_fem.results.sampler import FieldSampler


class HotInversion(ModalInversion):
    """The frozen body's inversion, repeated until it agrees with time steps of the true body."""

    def __init__(self, engine: NonlinearEngine, body: Stack | Body, request: Request) -> None:
        def recover_frozen(frozen: Engine, corrected: Request) -> Recovery:
            return invert_repeatably(frozen, corrected).recovery

        self._engine, self._data = engine, request.data
        self._loop = Loop(engine, body, request, recover_frozen)
        recovery = self._loop.recovery
        super().__init__(recovery, Fixed(recovery.trajectory.modes))
        self.temperature = CorrectedField(**vars(self.temperature), defect=self._loop.defect)

    def vary(self, body: Stack | Body, data: Measured) -> CorrectedField:
        """A variant costs one more run by time steps."""
        stepper, last, best = self._loop.stepper, self._loop.defect, self._data
        equation = stepper.equation(body, data.drive, last.run.equation.past)
        defect = run_from(stepper, equation, self.recovery.trajectory, self._engine, 0, like=last)
        # The frozen body stays as it is, so what its sensors read must change instead.
        change = defect.in_data(best, data) + best.data.values - data.data.values
        frozen = super().vary(body, defect.taken_from(best, change))
        return CorrectedField(**vars(frozen), defect=defect)

    def diagnose(self, sampler: FieldSampler) -> tuple[Diagnostics, list[Caveat]]:
        frozen, caveats = super().diagnose(sampler)
        figures = replace(
            frozen,
            steps=int(np.count_nonzero(self._loop.defect.run.orders)),
            iterations=self._loop.runs,
            nonlinearity=rms(self._loop.start - self._loop.first),
            converged=self._loop.converged,
        )
        return figures, [*self._loop.caveats(), *caveats]
