"""A reduced basis, in which each body that a fit tries is a small dense eigenproblem.

`affine` splits the forms by the body's coefficients, `space` projects them, `modes` solves in that
space, and `model` builds and renews it.
"""
