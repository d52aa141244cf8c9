import numpy as np
import pytest
from numpy.testing import assert_allclose

from twoslab_fem.loads.history import History

RATES = np.array([0, 1e-14, 1e-6, 1, 1e3, 1e7, 1e14])


@pytest.mark.parametrize("time", [0.3, 1.0])
def test_the_time_integral_from_no_decay_to_instant_decay(time):
    found = History.of("g", lambda t: np.cos(5 * t), 0, 1).response(RATES)(np.array([time]))[0]
    exact = RATES * (np.cos(5 * time) - np.exp(-RATES * time)) + 5 * np.sin(5 * time)
    assert_allclose(found, exact / (RATES**2 + 25), 1e-10)


def test_a_jump_in_time_is_found():
    history = History.of("g", lambda t: float(t > 0.3123), 0, 1)
    assert_allclose(history.response(np.array([0.0]))(np.ones(1)), 1 - 0.3123, 1e-10)
