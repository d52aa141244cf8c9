"""The inversion of camera frames by route film."""

from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array, rms
from twoslab_fem.diagnostics.figures import Diagnostics
from twoslab_fem.diagnostics.film import Misfit, narrow_gain
from twoslab_fem.diagnostics.holdout import Prediction, past_gap
from twoslab_fem.diagnostics.walls import crossed_walls
from twoslab_fem.engines.engine import FIRST_COUNT, Engine
from twoslab_fem.engines.slowest import SlowestModes
from twoslab_fem.errors import Caveat
from twoslab_fem.jobs.inversion import Inversion
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack, diffusivities
from twoslab_fem.observation.film.pixels import Film, Samples
from twoslab_fem.observation.film.scene import Scene
from twoslab_fem.observation.measured import Measured
from twoslab_fem.parallel import together
from twoslab_fem.projection.film.bars import Bars
from twoslab_fem.projection.film.solve import completed, solve
from twoslab_fem.projection.pipeline import Request
from twoslab_fem.results.fields import TemperatureField
from twoslab_fem.results.filmed import FilmField
from twoslab_fem.results.sampler import FieldSampler

# The simple answers of the hold-out take no more frames.
_MOST_FOR_A_LINE = 4


class FilmInversion(Inversion):
    """The posterior mean of frames, wave by wave.

    Args:
        film: The request's readings, as frames.
        places: Each reading's place in the flattened frames.
        engine: The body's. Only the result's `modes` and fields come from it.
        request: The data and their noise.
    """

    temperature: FilmField
    bars: Bars
    misfit: Array

    def __init__(self, film: Film, places: Array, engine: Engine, request: Request) -> None:
        data = request.data
        assert isinstance(engine.body, Stack)
        with together(engine.comm):
            scene = Scene(engine.body, film, data.drive)
            sigma = request.noise.per_reading(float(np.ptp(scene.body.bounds, axis=1).prod()))
            self._solution = solution = solve(scene, sigma)
        modes = engine.exact_modes(None, FIRST_COUNT[scene.body.dimension])
        self.temperature = FilmField(modes, data.side, solution, SlowestModes(modes, engine))
        self.bars = Bars(solution)
        self.misfit = Misfit(solution).frames().ravel()[places]
        self.variants = tuple(replace(self.temperature, solution=s) for s in solution.variants())

    def vary(self, body: Stack | Body, data: Measured) -> TemperatureField:
        assert isinstance(body, Stack)
        model = self._solution.model
        with together(self.temperature.modes.comm):
            scene = Scene(body, model.scene.film, data.drive, model.scene.layout)
            varied = completed(replace(model, scene=scene), self._solution.coefficients)
        return replace(self.temperature, solution=varied)

    def keeps(self, caveat: Caveat) -> bool:
        """What is wrong with the case is said once, as this run finds it."""
        return caveat.code not in ("model error", "crossed wall", "missing loss", "level jump")

    def diagnose(self, sampler: FieldSampler) -> tuple[Diagnostics, list[Caveat]]:
        model, resolution = self._solution.model, self.bars.resolution
        scene, film, misfit = model.scene, model.scene.film, Misfit(self._solution)
        pixels = film.points[~np.isnan(film.values[:, 0]).ravel()]
        error = rms(sampler.columns(pixels, 0, ["T_error"])[0])
        caveats = [*misfit.caveats(), *narrow_gain(misfit, error)]
        if scene.layout.is_cut_short and resolution[-1] > 0.5:
            text = "the frames hold detail beyond the waves computed: crop them to a part"
            caveats.append(Caveat("too few modes", text))
        # The level has no size, so the first wave lost is sought among the others.
        lost = 1 + int(np.argmax(np.append(resolution[1:-1], 0) < 0.5))
        rates = scene.fine.rates
        spread = diffusivities(scene.body)[:, film.axes].max(axis=1)
        if film.normal == 0:
            spread = np.full_like(spread, spread[0])
        features = np.pi * np.sqrt(spread / (rates[lost] - rates[0]))
        gain = model.gain(Samples.at(np.zeros(1), scene.samples.depth))
        crossed = crossed_walls(scene.body, film, True) if misfit.model_error else []
        figures = Diagnostics(
            route="film",
            cutoff=float(rates[lost - 1 : lost + 1].mean()),
            modes_kept=int(scene.fine.counts[:lost].sum()),
            regularised=True,
            residual=rms(self.misfit),
            sigma=model.sigma or misfit.noise,
            sigma_estimated=model.sigma is None,
            model_error=misfit.model_error,
            model_error_place=f"along the {crossed[0]} wall" if crossed else None,
            amplification=float(np.linalg.norm(gain, axis=(1, 2)).max(initial=1)),
            smallest_feature_by_material=tuple(features.tolist()),
        )
        return figures, caveats

    def predict_earliest(self, gap: float) -> Prediction | None:
        """Only the first frame is scored. It has so many pixels that noise needs no allowance."""
        model = self._solution.model
        scene, film, first_time = model.scene, model.scene.film, model.scene.film.times[:1]
        times = film.times - first_time
        shown = np.flatnonzero(past_gap(times, gap))
        shorter = Scene(scene.body, film.chosen(shown), scene.drive, scene.layout)
        with together(self.temperature.modes.comm):
            solution = solve(shorter, model.sigma, like=model.thetas)
        pattern = solution.model.complete.weights.pattern(solution.residual) / shorter.root
        recovered = solution.frames(first_time) + pattern + scene.layout.offset
        recovered = recovered + scene.response(first_time)
        near = shown[times[shown] <= 2 * times[shown[0]]][:_MOST_FOR_A_LINE]
        used = film.chosen(np.r_[0, near])
        is_scored = ~np.isnan(used.values).any(axis=1)
        if not is_scored.any():
            return None
        values, unforced = (
            frames.swapaxes(0, 1)[:, is_scored].ravel()
            for frames in (used.values, used.values - scene.response(used.times))
        )
        frame, pixel = np.divmod(np.arange(len(values)), is_scored.sum())
        return Prediction(
            sensors=pixel,
            times=used.times[frame] - first_time,
            values=values,
            unforced=unforced,
            is_hidden=frame == 0,
            misfit=(used.values[:, 0] - recovered[:, 0])[is_scored],
            allowance=lambda: 0.0,
        )
