"""Bodies with tables over temperature, or with radiation. A linear body never comes here.

`forward` takes time steps. `backward` is one loop round the linear pipeline, and `fit` one round
the linear calibration.
"""
