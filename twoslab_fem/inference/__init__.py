"""One statistical model: data = a sum of random terms, with hyperparameters by empirical Bayes.

`terms` are its parts, `likelihood` scores their sum, `learn` maximises that score, and `posterior`
says what the data then imply. `local` lets a variance change from place to place. All know vectors,
matrices and times, and nothing of bodies. docs/method.md has the equations.
"""
