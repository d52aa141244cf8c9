"""The data of a result, which its report reads."""

from dataclasses import dataclass

from twoslab_fem.arrays import Array
from twoslab_fem.model.readings import Readings
from twoslab_fem.results.sampler import FieldSampler


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Outcome:
    """The attributes of an `Evolution`, which defines them and adds the methods that users call.

    Attributes:
        sampler: The field and its errors. Like the next two, it is not public.
        readings: The data, if they were readings.
        misfit: The readings less the field, if they were compared.
    """

    start: float
    duration: float
    cutoff: float
    modes_kept: int
    residual: float
    warnings: tuple[str, ...]
    sampler: FieldSampler
    readings: Readings | None
    misfit: Array | None
    flux_residual: float | None = None
    steps: int | None = None
