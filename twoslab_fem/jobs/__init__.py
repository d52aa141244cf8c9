"""The public jobs: `backward`, `forward` and `fit`.

Each checks its arguments, and joins an engine to the parts below. Going back, `routes` says which
way is taken. A route gives an `inversion`, of which `modal`, `filmed` and `hot` are the three
kinds, and `reconstruct` makes the result from any of them.
"""
