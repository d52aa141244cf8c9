"""The parts of which an unknown start is made. The data say how much of each there is.

With every mode free, one sensor could be fitted by any diffusivity. So each part has a variance
that is learnt, and the starts that experiments are designed to have are parts of their own: a
uniform one, a settled one, a level for each material, and a flash on a wall.
"""

import numpy as np
from scipy.linalg import polar

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.loads.forcing import Forcing

# Variances of the modes fall as these powers of the rate: as at a jump, and as for a smooth start.
_POWERS = (1, 3)
# Modes closer than this, relatively, may swap or mix from one trial to the next.
_CLOSE = 1e-2


class Starts:
    """Makes the parts for each trial body."""

    def __init__(self) -> None:
        self._places: Array | None = None

    def shapes(self, modes: Basis, forcing: Forcing, like: Basis | None) -> Array:
        """Return the parts as rows of coefficients, each of about one degree. Collective."""
        count, root = len(modes), modes.bulk.heat_capacity**0.5
        # An edge that is flat and then smooth keeps a jump or a flash from ringing at the sensors.
        taper = np.exp(-20 * (np.arange(count) / count) ** 8)
        # A rod's exact modes never cross, and their signs follow a rule.
        fixed = modes.engine == "analytic" and modes.body.dimension == 1
        free = root * (np.eye(count) if like is None or fixed else self._turn(modes, like))
        levels = modes.material_moments()
        parts = [levels.sum(axis=0), *(levels * taper)]
        if modes.body.dimension == 1:
            parts += list(root**2 * modes.sample(modes.bulk.bounds[0]) * taper)
        modal = np.pad([*parts, *(free * taper[:, None])], ((0, 0), (0, forcing.width - count)))
        settled = forcing.shapes.copy()
        heat = ~forcing.is_temperature
        settled[heat] *= root / (
            np.linalg.norm(settled[heat, :count], axis=1, keepdims=True) + 1e-300
        )
        settled[heat & ~forcing.shapes[:, :count].any(axis=1)] = 0
        return np.vstack([modal[:1], settled, modal[1:]])

    @staticmethod
    def variances(modes: Basis, forcing: Forcing, parts: int) -> tuple[Array, Array]:
        """Return which parts are left free, and a row of relative variances for each other kind."""
        count, loads, materials = len(modes), len(forcing.shapes), len(modes.body.labels)
        free = np.zeros(parts, bool)
        free[0], free[1 : 1 + loads] = True, forcing.is_temperature
        unit = np.eye(parts)
        kinds = [*unit[1 : 1 + loads][~forcing.is_temperature]]
        kinds += [unit[1 + loads : 1 + loads + materials].sum(axis=0) * (materials > 1)]
        kinds += [*unit[1 + loads + materials : parts - count]]
        rates = np.maximum(np.arange(count), 1) ** (2 / modes.body.dimension)
        kinds += [np.pad(rates**-power, (parts - count, 0)) for power in _POWERS]
        return free, np.array([kind for kind in kinds if kind.any()])

    def _turn(self, modes: Basis, others: Basis) -> Array:
        """Return the orthogonal mix of `modes` that is nearest to each of `others`."""
        if self._places is None:
            bounds = others.bulk.bounds
            places = np.random.default_rng(0).uniform(0.01, 0.99, (6 * len(modes), len(bounds)))
            self._places = places[others.materials(_within(places, bounds)) >= 0]
        ours, theirs = (m.sample(_within(self._places, m.bulk.bounds)) for m in (modes, others))
        rates = modes.eigenvalues
        close = np.abs(rates[:, None] - rates) <= _CLOSE * rates
        return polar(np.linalg.lstsq(ours, theirs, rcond=None)[0] * close)[0].T


def _within(places: Array, bounds: Array) -> Array:
    return bounds[:, 0] + places * (bounds[:, 1] - bounds[:, 0])
