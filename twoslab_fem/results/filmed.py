"""The result of route film."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, chunks, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.film.bars import Bars
from twoslab_fem.film.domain import diffusivities
from twoslab_fem.film.judge import OF_FRAMES, Misfit, doubts, hold_out, rms
from twoslab_fem.film.pixels import Samples
from twoslab_fem.film.places import Places, temperature
from twoslab_fem.film.solve import Solution
from twoslab_fem.film.walls import crossed_walls
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.sides import Side
from twoslab_fem.projection.judge.warnings import announce
from twoslab_fem.projection.measured import Measured
from twoslab_fem.results.evolution import Reconstruction
from twoslab_fem.results.workings import Workings, refuse_many_draws

# A field's cubic cells span so many of the shortest half waves. In depth it has so many cells.
_CELL_WAVES, _DEPTH_CELLS = 1.5, 4
# A block's field has no more cells along a side, since each is repeated in depth.
_MOST_BLOCK_CELLS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class FilmWorkings(Workings):
    """Those of completed frames. The modes are only the body's slowest.

    Attributes:
        variants: The solution with each fitted unknown changed by its standard deviation.
    """

    solution: Solution
    bars: Bars
    variants: tuple[Solution, ...]

    @property
    def has_bars(self) -> bool:
        return True

    def columns(self, points: Any, elapsed: float, wanted: list[str], side: Side) -> list[Array]:
        points = self._within(points, side)
        places, found = Places(self.solution.model.scene, points), {}
        if "T" in wanted or self.variants:
            found["T"] = temperature(self.solution, points, elapsed)
        if {"T_std", "T_unseen"} & set(wanted):
            found["T_std"] = self.bars.noise_variance(places, elapsed) ** 0.5
        if {"T_error", "T_unseen"} & set(wanted):
            variance = self.bars.variance(places, elapsed)
            if "T_std" in found:
                found["T_unseen"] = np.sqrt(np.maximum(variance - found["T_std"] ** 2, 0))
            changes = (other - found["T"] for other in self._varied(points, elapsed))
            found["T_error"] = np.sqrt(variance + sum(change**2 for change in changes))
        require_finite("the result's values", *found.values())
        return [found[name] for name in wanted]

    def draws(self, points: Any, elapsed: float, count: int, seed: int, side: Side) -> Array:
        points, rng = self._within(points, side), np.random.default_rng(seed)
        refuse_many_draws(count, len(points))
        places = Places(self.solution.model.scene, points)
        mean = temperature(self.solution, points, elapsed)
        draws = np.empty((count, len(points)))
        for some in chunks(count, len(self.solution.coefficients)):
            draws[some] = mean + self.bars.draws(places, elapsed, some.stop - some.start, rng)
        for other in self._varied(points, elapsed):
            draws += np.outer(rng.standard_normal(count), other - mean)
        require_finite("the draws", draws)
        return draws

    def temperature(self, elapsed: float) -> Any:
        return self.modes.sampled_field(lambda x: self._sample(x, elapsed), self._edges(), 3)

    def coefficients(self, elapsed: float) -> Array:
        return self.modes.project(lambda x: self._sample(x[: self.modes.body.dimension].T, elapsed))

    def _sample(self, points: Array, elapsed: float) -> Array:
        return self.columns(points, elapsed, ["T"], None)[0]

    def _varied(self, points: Array, elapsed: float) -> Iterator[Array]:
        return (temperature(other, points, elapsed) for other in self.variants)

    def _within(self, points: Any, side: Side) -> Array:
        """Refuse points outside the body, and move those on a contact to their own side of it."""
        body: Any = self.modes.body
        layers = self.modes.probe(points, self.side if side is None else side).materials()
        points, edges = in_dimension(points, body.dimension).copy(), body.edges
        inset = 1e-12 * np.abs(edges).max()
        points[:, 0] = np.clip(points[:, 0], edges[layers] + inset, edges[layers + 1] - inset)
        return points

    def _edges(self) -> list[Array]:
        """Return those of a grid that holds the waves, and every joint."""
        scene = self.solution.model.scene
        body, film, edges = scene.body, scene.film, []
        waves = dict(zip(film.axes, scene.face.shape[::-1], strict=True))
        for axis, (low, high) in enumerate(body.bounds):
            fixed = body.edges if axis == 0 else np.array([low, high])
            first, last = np.clip(scene.domain.bounds[axis], low, high)
            if axis == film.normal:
                steps = (last - first) * np.linspace(-1, 1, 2 * _DEPTH_CELLS + 1) ** 3
                own = film.plane + steps
            else:
                cells = (
                    waves[axis] * (last - first) / np.ptp(scene.domain.bounds[axis]) / _CELL_WAVES
                )
                cells = cells if film.normal is None else min(cells, _MOST_BLOCK_CELLS)
                own = np.linspace(first, last, int(cells) + 2)
            apart = np.abs(own[:, None] - fixed).min(axis=1) > 1e-6 * (high - low)
            edges.append(np.union1d(fixed, own[apart & (own > low) & (own < high)]))
        return edges


def filmed(
    solution: Solution,
    modes: Basis,
    data: Measured,
    places: Array,
    fit: Any,
    variants: tuple[Solution, ...],
) -> Reconstruction:
    """Judge a solution, and return it as a result. `places` are the readings' in the frames."""
    model, bars, misfit = solution.model, Bars(solution), Misfit(solution)
    scene, film = model.scene, model.scene.film
    left = misfit.frames().ravel()[places]
    workings = FilmWorkings(
        modes=modes,
        side=data.side,
        readings=data.data,
        misfit=left,
        solution=solution,
        bars=bars,
        variants=(*variants, *solution.variants()),
    )
    seen = film.points[~np.isnan(film.values[:, 0]).ravel()]
    error, check = rms(workings.columns(seen, 0, ["T_error"], None)[0]), hold_out(solution)
    # The model's error is said once, as this run finds it.
    said = [own for own in (fit.warnings if fit else ()) if not own.startswith(OF_FRAMES)]
    said += [*misfit.warnings(), *doubts(misfit, error, check)]
    if scene.layout.is_cut_short and bars.resolution[-1] > 0.5:
        said.append("the frames hold detail beyond the waves computed: crop them to a part")
    # The level has no size, so the first wave lost is sought among the others.
    lost = 1 + int(np.argmax(np.append(bars.resolution[1:-1], 0) < 0.5))
    rates = scene.fine.rates
    spread = diffusivities(scene.body)[:, film.axes].max(axis=1)
    spread = np.full_like(spread, spread[0]) if film.normal == 0 else spread
    gain = model.gain(Samples.at(np.zeros(1), scene.samples.depth))
    features = np.pi * np.sqrt(spread / (rates[lost] - rates[0]))
    crossed = crossed_walls(scene.body, film, True) if misfit.model_error else []
    return Reconstruction(
        start=data.drive.start,
        duration=data.drive.duration,
        cutoff=float(rates[lost - 1 : lost + 1].mean()),
        modes_kept=int(scene.fine.counts[:lost].sum()),
        residual=rms(left),
        warnings=announce(modes.comm, dict.fromkeys(said)),
        workings=workings,
        route="film",
        rule="auto",
        filter="sharp",
        prior=None,
        sigma=model.sigma or misfit.noise,
        sigma_estimated=model.sigma is None,
        model_error=misfit.model_error,
        model_error_place=f"along the {crossed[0]} wall" if crossed else None,
        holdout=check,
        fit=fit,
        amplification=float(np.linalg.norm(gain, axis=(1, 2)).max(initial=1)),
        smallest_feature_by_material=tuple(features.tolist()),
        regularised=True,
        unseen_modes=(),
        error_bound=None,
        error_bound_l2=None,
    )
