"""The public names, which `twoslab_fem` hands on."""

from twoslab_fem import paper
from twoslab_fem.basis.modes import Modes
from twoslab_fem.engines.crosscheck import CrossCheck, cross_check
from twoslab_fem.engines.engine import compute_modes
from twoslab_fem.errors import (
    DependencyError,
    InputError,
    NotSeparableError,
    SolverError,
    TwoslabError,
)
from twoslab_fem.io.cases.case import read_case
from twoslab_fem.io.meshes.mesh_body import read_body
from twoslab_fem.io.results.saved_modes import load_modes, save_modes
from twoslab_fem.io.tables.measurements import read_measurements
from twoslab_fem.jobs.backward import backward, backward_frames
from twoslab_fem.jobs.fit import fit
from twoslab_fem.jobs.forward import forward
from twoslab_fem.model.body import Body, Contact
from twoslab_fem.model.case import Case
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.log import Sensor
from twoslab_fem.model.material import Material, PropertyTable
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Layer, Stack
from twoslab_fem.model.unknown import SameAs, Unknown
from twoslab_fem.model.wall import Column, Schedule, Wall
from twoslab_fem.reference import simulate
from twoslab_fem.results.evolution import Evolution, Frames, Reconstruction
from twoslab_fem.results.fit import Fit

__all__ = [
    "Body",
    "Case",
    "Column",
    "Contact",
    "CrossCheck",
    "DependencyError",
    "Evolution",
    "Fit",
    "Frames",
    "Initial",
    "InputError",
    "Layer",
    "Material",
    "Modes",
    "NotSeparableError",
    "PropertyTable",
    "Readings",
    "Reconstruction",
    "SameAs",
    "Schedule",
    "Sensor",
    "SolverError",
    "Stack",
    "TwoslabError",
    "Unknown",
    "Wall",
    "backward",
    "backward_frames",
    "compute_modes",
    "cross_check",
    "fit",
    "forward",
    "load_modes",
    "paper",
    "read_body",
    "read_case",
    "read_measurements",
    "save_modes",
    "simulate",
]
