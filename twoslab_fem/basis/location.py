"""Points at which a result is sampled."""

from dataclasses import dataclass
from functools import cached_property

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.basis.probe import Probe
from twoslab_fem.model.sides import Side


@dataclass(frozen=True, eq=False)
class Location:
    """Points in a body. A field and its errors share one, so that the points are placed only once.

    Attributes:
        modes: The body's modes, which place the points.
        points: One row each, with as many columns as the body has dimensions.
        side: The material to which a point on a contact belongs.
    """

    modes: Basis
    points: Array
    side: Side

    @cached_property
    def probe(self) -> Probe:
        """The modes at the points. It refuses points outside the body. Collective."""
        return self.modes.probe(self.points, self.side)
