"""Camera frames on layers: sequences, masks, holes, open walls and thick blocks, at full size.

`pixels` finds the frames in some readings, and `domain` the body round them. `terms` is the
statistical model, which `solve` learns while it completes the frames. `places` and `bars` give the
temperature and its error, `judge` the warnings, and `numbers` a fit. docs/method.md has the
equations.
"""
