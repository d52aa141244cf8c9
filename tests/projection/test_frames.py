import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import joint, noisy, rms, spot

STACK = joint(0.1, width=1, walls={"left": ts.Wall(heat_transfer_coefficient=1, ambient=2)})


def test_each_frame_goes_back_to_an_earlier_one(engine):
    points, states = ts.simulate(STACK, spot, 0.2, cells=20, steps=40)
    frames, modes = noisy(states[19:], 1e-4), ts.compute_modes(STACK, count=80, engine=engine)
    found = ts.backward_frames(modes, points, frames.reshape(21, 40, 20), 0.05)
    assert rms(found.initial - states[9:30]) < 1e-3
    single = ts.backward(modes, (points, frames[7]), 0.05, cutoff=found.first.cutoff)
    assert_allclose(found.initial[7], single.sample(points, 0), atol=1e-5)
    assert_allclose(found.coefficients[7], single.coefficients(0), atol=1e-5)
    frames[5, 3] = np.nan
    with pytest.raises(ts.InputError, match="frame 5"):
        ts.backward_frames(modes, points, frames, 0.05)
