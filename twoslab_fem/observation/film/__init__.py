"""Camera frames on layers, as a linear problem: sequences, masks, holes and open walls.

`pixels` finds the frames in some readings, `domain` the part of the body round them, and `spectrum`
the waves that they can show. A `scene` joins those, and `terms` is its statistical model.
docs/method.md has the equations.
"""
