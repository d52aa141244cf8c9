"""One statistical model: data = a sum of random terms, with hyperparameters by empirical Bayes.

`terms` are the model's parts, and `problem` says what any data must offer to be learnt from.
Data come in three forms: `dense`, `diagonal` and `block`. `learn` finds the hyperparameters for any
of them. `posterior` says what dense data then imply, `completion` fills the holes in frames so that
they take the block form, and `local` lets a variance change from place to place.

This package knows vectors, matrices and times, and nothing of bodies. docs/method.md has the
equations.
"""
