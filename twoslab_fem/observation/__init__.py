"""From readings, a field or camera frames to a linear problem.

`measured` places the data in time, `noise` sizes their white noise, `outliers` and `flat_lines`
find the readings to leave out, and `meters` puts flux meters on the scale of thermometers.
`observe` then reduces the data to the modes, as an `Observation`. It does so from `points`, a
`grid` or a `field`. Route lanczos builds its observation in `ritz`, and route film its linear
problem in `film`.
"""
