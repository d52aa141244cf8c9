"""Learn the model of some frames, and complete the frames under it, in turn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.film.model import NOISE, Model, pixel_noise
from twoslab_fem.film.pixels import Samples
from twoslab_fem.film.scene import Scene
from twoslab_fem.film.terms import FLICKER, TEMPERATURE, Thetas
from twoslab_fem.inference.bands import Banded, BandTerm, Learnt, learn_bands, scatter_in_bands
from twoslab_fem.inference.completion import STEPS
from twoslab_fem.inference.terms import Hyperparameter

# No spectrum has the form of the model's, so a band counts for no more waves than this. The pixels'
# noise beyond the waves does have its form.
_MOST_FREEDOM, _MOST_SPARE = 50, 2000
# The rounds end when learning adds less than this to the log likelihood.
_SETTLED, MOST_ROUNDS = 2, 6
# Steps of conjugate gradients under the first model, which is rough.
_FIRST_STEPS = 10


@dataclass(frozen=True, eq=False)
class Solution:
    """A model, and the frames completed under it.

    Attributes:
        coefficients: Of the completed rows, by wave.
        residual: The rows less the mean of all but the pixels' noise.
    """

    model: Model
    coefficients: Array
    residual: Array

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
    scene: Scene,
    sigma: float | None,
    like: Thetas | None = None,
    guess: Array | None = None,
    rounds: int = MOST_ROUNDS,
) -> Solution:
    """Maximise the evidence, from the hyperparameters `like` and the completion `guess` if given."""
    guess = scene.first_guess(scene.frames) if guess is None else guess
    is_rough = like is None
    if like is None:
        rough = _learn(scene, sigma, guess, {}, np.array(scene.share), np.eye(guess.shape[1]))
        solution = completed(Model(scene, rough.thetas, sigma), guess, _FIRST_STEPS)
    else:
        solution = completed(Model(scene, _for_rows(like, scene), sigma), guess)
    for _ in range(rounds):
        model = solution.model
        learnt = _learn(scene, sigma, solution.coefficients, model.thetas, *model.shares)
        if learnt.gain < _SETTLED and not is_rough:
            break
        solution, is_rough = (
            completed(Model(scene, learnt.thetas, sigma), solution.coefficients),
            False,
        )
    return solution


def completed(model: Model, guess: Array, steps: int = STEPS) -> Solution:
    """Complete the scene's frames under a model."""
    return Solution(model, *model.complete(model.scene.frames, guess, steps))


def _for_rows(thetas: Thetas, scene: Scene) -> Thetas:
    """Adapt a sequence's hyperparameters to a scene. If it has fewer rows, they lose their sizes."""
    rows = len(scene.rows.counts)
    if FLICKER not in thetas or len(thetas[FLICKER]) == (
        count := len(scene.coarse.priors[FLICKER])
    ):
        return thetas
    return {**thetas, FLICKER: np.pad(thetas[FLICKER][: count - rows], (0, rows))}


def _learn(
    scene: Scene, sigma: float | None, completion: Array, like: Thetas, shares: Array, lift: Array
) -> Learnt:
    """Find the hyperparameters from completed frames, with the `Model.shares` of them that count.

    What the waves leave of the pixels is a last band, which holds the pixels' noise alone.
    """
    terms, window, rows = scene.coarse, scene.window, scene.samples
    in_waves = lift @ scatter_in_bands(completion, terms.counts) @ lift.swapaxes(-1, -2)
    rest = (scene.frames - window.transform.frames(completion)) * window.seen
    spare = scene.share * max(window.pixels - len(completion), 1)
    beyond = np.tensordot(rest, rest, [(0, 2)] * 2) / (spare * window.pixels)
    freedom = np.append(np.minimum(terms.counts * shares, _MOST_FREEDOM), min(spare, _MOST_SPARE))
    problem = Banded(np.concatenate([in_waves, beyond[None]]), freedom)

    def noise(theta: Array) -> Array:
        covariance = pixel_noise(scene, sigma, theta).covariance / window.pixels
        return np.broadcast_to(covariance, problem.scatter.shape)

    def none_beyond(covariance: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda theta: np.concatenate([covariance(theta), np.zeros_like(beyond)[None]])

    size = np.log(scene.layout.scales.noise)
    priors = (Hyperparameter(size, 1.5), Hyperparameter(size - 2, 2.5, first=size))
    others = (
        BandTerm(name, own, none_beyond(terms.of(name, rows, rows)))
        for name, own in terms.priors.items()
    )
    return learn_bands(
        problem,
        [BandTerm(NOISE, priors[: 1 + scene.layout.scales.is_sequence], noise), *others],
        like,
    )
