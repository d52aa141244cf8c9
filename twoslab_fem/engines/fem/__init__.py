"""The FEM engine: meshes, operators, the SLEPc solve and point evaluation.

Importing this package checks the FEniCSx stack, and loads it in the order that it needs.
"""

from twoslab_fem.engines.fem import compat as compat
