"""`fit`: the unknown parameters of a case, and a wall's unknown history, from readings over time.

`parameters` holds the unknown numbers as a vector θ, and `search` finds the best θ for any
`Objective`. There are two objectives, since `records` and `film` weigh their data differently. Both
end in `findings`.
"""
