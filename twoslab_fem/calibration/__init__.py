"""`fit`: the model's unknown numbers and a wall's unknown history, from readings over time.

`rows` reduces the readings. `design` sets them against one trial body, as a problem that is linear
in the start and the histories. `linear` solves that, and learns how large each part is. `search`
moves the numbers, and `uncertainty` says how well they are known.
"""
