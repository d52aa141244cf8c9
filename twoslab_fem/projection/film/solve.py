"""Learn the model of some frames, and complete the frames under it, in turn."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.inference.block import Block, scatter_in_bands
from twoslab_fem.inference.completion import STEPS
from twoslab_fem.inference.hyperpriors import hyperprior
from twoslab_fem.inference.learn import learn
from twoslab_fem.inference.problem import Hypothesis
from twoslab_fem.inference.terms import BlockTerm, Term, by_name
from twoslab_fem.observation.film.pixels import Samples
from twoslab_fem.observation.film.scene import Scene
from twoslab_fem.observation.film.terms import (
    CORRELATED,
    HEAT,
    LEVEL,
    TEMPERATURE,
    Thetas,
    nuisances,
    with_nuisance_moved,
)
from twoslab_fem.projection.film.model import NOISE, Model, pixel_noise

# No spectrum has the form of the model's, so a band counts for no more waves than this. The pixels'
# noise beyond the waves does have its form.
_MOST_FREEDOM, _MOST_SPARE = 50, 2000
# The rounds end when learning adds less to the log likelihood than this, and that for each wave.
_SETTLED, _SETTLED_EACH, _MOST_ROUNDS = 2, 0.01, 6
# Steps of conjugate gradients under the first model, which is rough.
_FIRST_STEPS = 20


@dataclass(frozen=True, eq=False)
class Solution:
    """A model, and the frames completed under it.

    Attributes:
        coefficients: Of the completed rows, by wave.
        residual: The rows less the mean of all but the pixels' noise.
        squares: yᵀK⁻¹y, for the rows y that were seen and their covariance K.
        deviations: Of the hyperparameters, if they were learnt.
    """

    model: Model
    coefficients: Array
    residual: Array
    squares: float
    deviations: Thetas | None = None

    def variants(self) -> list["Solution"]:
        """Return this solution with the heat's age, or any added loss, moved by its deviation."""
        model = self.model
        if self.deviations is None or not model.scene.layout.scales.is_sequence:
            return []
        return [
            replace(self, model=replace(model, thetas=with_nuisance_moved(model.thetas, c)))
            for c in nuisances(self.deviations)
        ]

    def mean(self, samples: Samples) -> Array:
        """Return the coefficients of the temperature's posterior mean: [wave, sample]."""
        return self.model.each_wave(self.model.gain(samples), self.coefficients)

    def frames(
        self, times: Array, names: tuple[str, ...] = TEMPERATURE, part: Thetas | None = None
    ) -> Array:
        """Return the mean at the pixels, without the loads and the offset. See `Model.gain`."""
        model, scene = self.model, self.model.scene
        gain = model.gain(Samples.at(times, scene.samples.depth), names, part)
        return scene.window.transform.frames(model.each_wave(gain, self.coefficients)) / scene.root


def solve(
    scene: Scene, sigma: float | None, like: Thetas | None = None, rounds: int = _MOST_ROUNDS
) -> Solution:
    """Maximise the evidence, from any hyperparameters `like`, in at most so many rounds."""
    guess = scene.first_guess(scene.frames)
    if like is not None:
        return refined(completed(Model(scene, _for_rows(like, scene), sigma), guess), rounds)
    rough = by_name(rough_model(scene, sigma, guess).model)
    solution = completed(Model(scene, _heat_alone(rough, scene), sigma), guess, _FIRST_STEPS)
    return refined(solution, rounds, rough)


def refined(
    solution: Solution, rounds: int = _MOST_ROUNDS, rough: Thetas | None = None
) -> Solution:
    """Learn from the completed frames, and complete them again, until that gains little.

    If the solution's model lacks some terms, learning begins from the `rough` hyperparameters.
    """
    scene, sigma = solution.model.scene, solution.model.sigma
    for _ in range(rounds):
        problem = _problem(scene, solution.coefficients, *solution.model.shares)
        learnt = _learn(problem, scene, sigma, rough or solution.model.thetas)
        if learnt.gain < _SETTLED + _SETTLED_EACH * problem.freedom[:-1].sum() and not rough:
            break
        solution = completed(Model(scene, by_name(learnt.model), sigma), solution.coefficients)
        rough = None
    return replace(solution, deviations=by_name(learnt.deviations or {}))


def rough_model(scene: Scene, sigma: float | None, guess: Array) -> Hypothesis:
    """Learn from a completion that no model has made."""
    problem = _problem(scene, guess, np.array(scene.share), np.eye(guess.shape[1]))
    return _learn(problem, scene, sigma, {})


def _heat_alone(thetas: Thetas, scene: Scene) -> Thetas:
    """Turn every term but the heat into white noise.

    Nearest values obey no heat equation. Completed under a model that allows for that, the frames
    would keep the fault, and seem to bear it out.
    """
    terms, rows = scene.coarse, scene.samples
    others = tuple(name for name in thetas if name not in (*HEAT, LEVEL, NOISE))
    variance = terms.counts @ terms.covariance(thetas, rows, rows, others)[:, 0, 0]
    noise = np.r_[np.log(np.exp(2 * thetas[NOISE][0]) + variance) / 2, thetas[NOISE][1:]]
    return {name: thetas[name] for name in thetas if name not in others} | {NOISE: noise}


def completed(model: Model, guess: Array, steps: int = STEPS) -> Solution:
    """Complete the scene's frames under a model."""
    return Solution(model, *model.complete(model.scene.frames, guess, steps))


def _for_rows(thetas: Thetas, scene: Scene) -> Thetas:
    """Adapt hyperparameters to a scene. If it has fewer rows, those lose their own sizes."""
    rows, count = len(scene.rows.counts), len(scene.coarse.priors.get(CORRELATED, ()))
    if count == len(thetas.get(CORRELATED, ())):
        return thetas
    return {**thetas, CORRELATED: np.pad(thetas[CORRELATED][: count - rows], (0, rows))}


def _problem(scene: Scene, completion: Array, shares: Array, lift: Array) -> Block:
    """Return completed frames in the block form, with the `Model.shares` of them that count.

    What the waves leave of the pixels is a last band, which holds the pixels' noise alone.
    """
    terms, window = scene.coarse, scene.window
    in_waves = lift @ scatter_in_bands(completion, terms.counts) @ lift.swapaxes(-1, -2)
    rest = (scene.frames - window.transform.frames(completion)) * window.is_seen
    spare = scene.share * max(window.pixels - len(completion), 1)
    beyond = np.tensordot(rest, rest, ([0, 2], [0, 2])) / (spare * window.pixels)
    freedom = np.append(np.minimum(terms.counts * shares, _MOST_FREEDOM), min(spare, _MOST_SPARE))
    return Block(np.concatenate([in_waves, beyond[None]]), freedom)


def _learn(problem: Block, scene: Scene, sigma: float | None, like: Thetas) -> Hypothesis:
    """Find the hyperparameters of the scene's terms, starting from any that are in `like`."""

    def noise(theta: Array) -> Array:
        covariance = pixel_noise(scene, sigma, theta).covariance / scene.window.pixels
        return np.broadcast_to(covariance, problem.scatter.shape)

    def in_waves_alone(name: str, theta: Array) -> Array:
        value = scene.coarse.formula(name, theta)
        return np.concatenate([value, np.zeros_like(value[:1])])

    size = np.log(scene.layout.scales.noise)
    priors = hyperprior("pixel noise", size), hyperprior("fixed pattern", size)
    terms = [BlockTerm(NOISE, priors[: 1 + scene.layout.scales.is_sequence], noise)]
    for name, hyperparameters in scene.coarse.priors.items():
        terms.append(BlockTerm(name, hyperparameters, partial(in_waves_alone, name), name in HEAT))
    first: dict[Term, Array] = {term: like[term.name] for term in terms if term.name in like}
    return learn(problem, terms, like=first)
