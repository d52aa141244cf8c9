"""Recover an earlier temperature field in a body of several materials."""

from twoslab_fem.crosscheck import CrossCheck, cross_check
from twoslab_fem.engines import compute_modes
from twoslab_fem.errors import (
    DependencyError,
    InputError,
    NotSeparableError,
    SolverError,
    TwoslabError,
)
from twoslab_fem.model.body import Body, Contact
from twoslab_fem.model.material import Material
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Layer, Stack
from twoslab_fem.model.wall import Schedule, Wall
from twoslab_fem.modes import Modes
from twoslab_fem.projection.frames import Frames
from twoslab_fem.projection.result import Evolution, Reconstruction
from twoslab_fem.reference import simulate
from twoslab_fem.runs import backward, backward_frames, forward
from twoslab_fem.version import __version__
