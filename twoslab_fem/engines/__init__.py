"""The choice between the analytic and the FEM engine, and what each offers to the jobs.

`engine` computes a body's modes, `supplies` gives them to the projection in growing numbers, and
`crosscheck` compares the FEM engine's modes with the exact roots.
"""
