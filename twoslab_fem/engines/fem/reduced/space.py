"""A body's forms, loads and sensors, projected on a few hundred vectors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, whitening
from twoslab_fem.engines.fem.reduced.affine import AffineForms
from twoslab_fem.parallel import total

# The sensors' points, the meters', and those of a step in a position.
_TABLES_KEPT = 8


class Space:
    """The span of some local vectors that vanish on held walls. Collective to build.

    Attributes:
        size: Their number.
        vectors: They, and after them `held` and `materials` of `AffineForms`.
        stiffness: a, of the first body.
        mass: m, likewise.
        parts: As in `AffineForms`.
        heat: Likewise.
        flashes: Likewise.
        masses: ∫ ρc v over each material (row).
    """

    def __init__(self, forms: AffineForms, vectors: Array) -> None:
        self.forms, self.size, operators = forms, vectors.shape[1], forms.operators
        self.vectors = np.hstack([vectors, forms.held, forms.materials])
        self.stiffness, self.mass = map(self._projected, (operators.stiffness, operators.mass))
        self.parts = {key: self._projected(part) for key, part in forms.parts.items()}
        self.heat = total(operators.comm, self.vectors.T @ forms.heat)
        self.flashes = total(operators.comm, self.vectors.T @ forms.flashes)
        self.masses = total(operators.comm, forms.material_masses @ self.vectors)
        self._tables: dict[Any, Any] = {}

    def table(self, key: Any, build: Callable[[], Any]) -> Any:
        """Return something of the vectors at points. The last few are kept."""
        cached = self._tables.pop(key) if key in self._tables else build()
        self._tables = dict([*self._tables.items(), (key, cached)][-_TABLES_KEPT:])
        return cached

    def _projected(self, matrix: Any) -> Array:
        rows = np.unique(matrix.tocoo().row[matrix.data != 0])
        return total(
            self.forms.operators.comm, self.vectors[rows].T @ (matrix[rows] @ self.vectors)
        )


def extended(forms: AffineForms, vectors: Array, more: Array) -> Array:
    """Add to orthonormal vectors what is new in some more. Collective."""
    mass, comm = forms.operators.mass, forms.operators.comm
    weighted = mass @ more
    squares = total(comm, np.einsum("nk,nk->k", more, weighted))
    more = more - vectors @ total(comm, vectors.T @ weighted)
    gram = total(comm, more.T @ (mass @ more))
    return np.hstack([vectors, more @ whitening(gram, squares)])
