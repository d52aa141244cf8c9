"""The two engines, each of which gives a body's modes as a `Basis`.

`analytic` finds the exact roots of layers, and `fem` solves on a mesh. `engine` chooses between
them, and `crosscheck` compares them. `slowest` wraps the modes of a result that needed none.
"""
