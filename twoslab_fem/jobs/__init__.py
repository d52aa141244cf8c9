"""The public jobs: `backward`, `forward` and `fit`.

Each checks its `arguments`, and gets its modes from one of the `supplies`. Going back, `routes`
says which way is taken. A route gives an `inversion`, which is `modal` or `filmed`, and
`reconstruct` makes the result from either. `hot` holds the loops round a nonlinear body.
"""
