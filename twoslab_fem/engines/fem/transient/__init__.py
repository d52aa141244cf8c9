"""Time steps of the nonlinear heat equation.

`laws`, `loading` and `equation` state it. `newton` solves one step, and `bdf` chooses the steps of
a `run`. `sensing` reads a run, `tangent` linearises about it, and `refining` meshes layers for it.
"""
