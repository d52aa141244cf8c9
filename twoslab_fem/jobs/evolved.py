"""What a forward run gives, whether it is made by modes or by time steps."""

from dataclasses import dataclass

from twoslab_fem.arrays import Array
from twoslab_fem.errors import Caveat
from twoslab_fem.results.fields import TemperatureField


@dataclass(frozen=True, eq=False, kw_only=True)
class Evolved:
    """A field that has been evolved. `Evolution` defines the figures.

    Attributes:
        misfit: A record's readings less the field, if there is a record.
        residual: The root mean square by which the initial field misses what was given.
    """

    temperature: TemperatureField
    misfit: Array | None
    residual: float
    caveats: tuple[Caveat, ...]
    cutoff: float = 0.0
    modes_kept: int = 0
    steps: int | None = None
