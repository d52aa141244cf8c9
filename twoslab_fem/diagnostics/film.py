"""How far to trust a solution: its misfit and its warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array, chunks, rms_of_known
from twoslab_fem.diagnostics.walls import crossed_walls, wall_warning
from twoslab_fem.errors import Caveat
from twoslab_fem.model.stack import capacities
from twoslab_fem.observation.film.terms import (
    BACKGROUND,
    DISCREPANCY,
    DRIFT,
    HEAT,
    TEMPERATURE,
    added_loss,
    with_exact_rates,
)
from twoslab_fem.projection.film.solve import Solution

# Model error shows once it is this part of the noise. Below the second part of the frames'
# variation it is no fault, even in exact data.
_SHOWN, _NEGLIGIBLE = 0.5, 1e-3
# A wave of the background is told from heat if the data explain this part of its variance.
_TOLD = 0.7
# A step of the level is a jump if it is this many times the noise of a pixel.
_JUMP = 3
# A loss is worth a word if it takes this part of the heat while the frames last. A small
# window cannot tell it from heat that leaves the view, so there it must be larger.
_FADED = 0.15
# An error of this part of the change from the first frame can undo all that going back gained.
# Under a wrong model T_error may be half the true error, so there half of it can.
_NARROW_GAIN = 0.5


@dataclass(frozen=True, eq=False)
class Misfit:
    """What a solution leaves of the frames, and what it has had to add to the heat equation."""

    solution: Solution

    def frames(self, is_sound: bool = False) -> Array:
        """Return the frames less the temperature; or less its part that obeys the heat equation."""
        solution, scene = self.solution, self.solution.model.scene
        film, misfit = scene.film, scene.film.values - scene.layout.offset
        thetas = with_exact_rates(solution.model.thetas) if is_sound else None
        names = (*HEAT, BACKGROUND) if is_sound else TEMPERATURE
        for some in chunks(len(film.times), int(scene.window.pixels)):
            misfit[:, some] -= solution.frames(film.times[some], names, thetas)
            misfit[:, some] -= scene.response(film.times[some])
        return misfit

    @cached_property
    def discrepancy(self) -> Array:
        """The rows' part that changes, and that the body's heat equation cannot give."""
        model = self.solution.model
        terms, rows = model.scene.fine, model.scene.samples
        sound = terms.covariance(
            with_exact_rates(model.thetas), rows, rows, (*HEAT, BACKGROUND, DRIFT)
        )
        added = self._rows(model.covariance - sound)
        return added - added.mean(axis=1, keepdims=True) if added.shape[1] > 1 else added

    @property
    def noise(self) -> float:
        """The standard deviation of one pixel's reading."""
        model = self.solution.model
        return float(model.noise.variances[0] * model.scene.rows.counts[0]) ** 0.5

    @property
    def model_error(self) -> float:
        """The root mean square of the discrepancy, if it shows."""
        return self._shown(self.discrepancy)

    @cached_property
    def background(self) -> float:
        """The root mean square of a picture that never changes, where it is told from heat."""
        model = self.solution.model
        if BACKGROUND not in model.thetas:
            return 0.0
        rows = model.scene.samples
        still = model.scene.fine.covariance(model.thetas, rows, rows, (BACKGROUND, DISCREPANCY))
        lasting = still.mean(axis=1, keepdims=True)
        explained = model.posterior.explained(lasting)
        is_told = explained > _TOLD * lasting.mean(axis=(1, 2))
        is_told[0] = False
        return self._shown(self._rows(np.where(is_told[:, None, None], still, 0)).mean(axis=1))

    @property
    def is_wrong(self) -> bool:
        """Whether the frames hold anything that the case does not."""
        return bool(self.model_error or self.background)

    def losses(self) -> Iterator[Caveat]:
        """Warn if the frames cool faster than the case says, or slower."""
        model = self.solution.model
        scene, faded = model.scene, added_loss(model.thetas)
        if abs(faded) * scene.share**0.5 > _FADED:
            capacity = capacities(scene.body).mean()
            loss = faded / scene.layout.scales.last * capacity
            yield Caveat(
                "missing loss",
                "the frames show a loss of heat that the case lacks, as of a loss_coefficient "
                f"of {loss:.2g}. The result allows for it. If that is no loss from the plate's "
                "faces, give the body its depth, or its source",
            )

    def jumps(self) -> Iterator[Caveat]:
        """Warn if the camera's level jumps between two rows."""
        model = self.solution.model
        if DRIFT not in model.thetas:
            return
        scene, rows = model.scene, model.scene.samples
        steps = np.abs(np.diff(model.gain(rows, (DRIFT,))[0] @ self.solution.coefficients[0]))
        if steps.max() > _JUMP * self.noise:
            after = scene.drive.start + scene.film.times[scene.rows.firsts[steps.argmax() + 1]]
            yield Caveat(
                "level jump",
                f"the frames show a jump of {steps.max():.2g} in their level before t = "
                f"{after:g}, as when a camera recalibrates. The result has the level of the "
                "first frame. If you can, use the frames on one side of it: --from and --until",
            )

    def faults(self) -> Iterator[Caveat]:
        """Warn of faults in the case or the camera, which bear on a fit as on a result."""
        scene = self.solution.model.scene
        yield from wall_warning(scene.body, scene.film, self.is_wrong)
        yield from self.losses()
        yield from self.jumps()
        if scene.film.normal and len(scene.domain.stack.layers) > 1:
            yield Caveat(
                "mean diffusivity",
                "the layers lie side by side under the filmed face, and are given their mean "
                "diffusivity in depth: trust the result on that face alone",
            )

    def caveats(self) -> Iterator[Caveat]:
        """Yield the `faults`, and warn of what the result has had to allow for."""
        scene = self.solution.model.scene
        yield from self.faults()
        if self.model_error > self.noise:
            yield Caveat(
                "model error",
                f"the frames show model error of {self.model_error:.2g} rms, beside a noise of "
                f"{self.noise:.2g}. The result and its error allow for it. For a sharper one, "
                "check the materials and the size of a pixel, and mask what is not the body",
            )
        elif self.background > self.noise and not crossed_walls(scene.body, scene.film, True):
            yield Caveat(
                "background",
                f"a background of {self.background:.2g} rms does not change from frame to "
                "frame. It stays in the result, and is not amplified: if it is no temperature, "
                "take it out with --reference",
            )

    def _rows(self, covariance: Array) -> Array:
        """Return the posterior mean of a part with this covariance, with NaN where unseen."""
        model = self.solution.model
        gain = model.posterior.gain(covariance)
        window = model.scene.window
        rows = window.transform.frames(model.each_wave(gain, self.solution.coefficients))
        return np.where(window.is_seen, rows / model.scene.root, np.nan)

    def _shown(self, rows: Array) -> float:
        size, scales = rms_of_known(rows), self.solution.model.scene.layout.scales
        return size if size > max(_SHOWN * self.noise, _NEGLIGIBLE * scales.variation) else 0.0


def narrow_gain(misfit: Misfit, error: float) -> Iterator[Caveat]:
    """Warn if going back may not have been worth it. `error` is the start's, over the pixels."""
    solution, scene = misfit.solution, misfit.solution.model.scene
    narrow = _NARROW_GAIN / 2 if misfit.model_error > misfit.noise else _NARROW_GAIN
    start = solution.frames(np.zeros(1)) + scene.response(np.zeros(1)) + scene.layout.offset
    change = rms_of_known(start[:, 0] - scene.film.values[:, 0])
    if scene.film.times[0] and error > narrow * change:
        yield Caveat(
            "large error",
            f"going back has changed the first frame by {change:.2g} rms, and T_error is "
            f"{error:.2g}. Much of the start is lost, and a fault of the camera or the model "
            "could make that frame the better answer. Film sooner, or see more pixels",
        )
