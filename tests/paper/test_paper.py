import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import COPPER, MOLY, SLABS, SPECTRA, THREE_LAYERS, kink, rms

POINTS = [-5, -50 / 19, 27 / 19, 3]


def test_the_scan_finds_the_roots_unless_two_share_a_step():
    assert_allclose(0.838 * ts.paper.scan_roots(SLABS, 51) ** 2, SPECTRA["paper_slabs"], 1e-11)
    assert (
        0.838 * ts.paper.scan_roots(SLABS, 51, step=0.5)[-1] ** 2 > 1.5 * SPECTRA["paper_slabs"][-1]
    )


def test_table_1b_to_its_printed_digits():
    found = ts.paper.collocation(SLABS, kink, POINTS, 0.1, 1e-6)
    digits = [round(value, places) for value, places in zip(found, [5, 5, 6, 5], strict=True)]
    assert digits == [-2.5, -2.31534, -1.312359, -1.5]


@pytest.mark.parametrize(
    ("epsilon", "printed"),
    [
        (1e-2, [-2.49806, -1.83030, -1.02097, -1.49997]),
        (1e-4, [-2.50004, -2.52717, -1.48, -1.50005]),
    ],
)
def test_the_other_columns_within_the_noise(epsilon, printed):
    clean = ts.paper.collocation(SLABS, kink, POINTS, 0.1, epsilon)
    rough = ts.paper.collocation(SLABS, kink, POINTS, 0.1, epsilon, rng=np.random.default_rng(0))
    assert_allclose(clean, printed, atol=epsilon)
    assert 0 < np.abs(rough - clean).max() < epsilon


@pytest.mark.parametrize("cutoff", [2, 10, 60])
def test_the_estimates_hold_for_a_cutoff_above_one(cutoff):
    modes, x = ts.compute_modes(SLABS, count=60, engine="analytic"), np.linspace(-5, 3, 4001)
    final = ts.forward(modes, kink, 0.1)
    clean = ts.backward(modes, final.final, 0.1, cutoff=cutoff)
    rough = ts.backward(
        modes, lambda x: final.final(x) + 5e-4 * np.sin(2 * x[0]), 0.1, cutoff=cutoff
    )

    def norm(values):
        return rms(values) * 8**0.5

    kept, coefficients = clean.modes_kept, final.coefficients(0.1)
    low = ts.paper.instability_bound(SLABS, modes.eigenvalues[:kept], coefficients[:kept], 0.1)
    high = ts.paper.stability_bound(SLABS, cutoff, 0.1, np.linalg.norm(coefficients))
    assert 0.8 * norm(clean.initial(x)) < low <= norm(clean.initial(x)) <= high
    assert norm(rough.initial(x) - clean.initial(x)) <= ts.paper.noise_bound(
        SLABS, cutoff, 0.1, 1e-3
    )
    whole = ts.paper.convergence_bound(SLABS, cutoff, 0.1, 1e-3, gradient_bound=2)
    assert norm(rough.initial(x) - kink(x[None])) <= whole


def test_the_stability_estimate_fails_for_a_small_cutoff():
    weighted = (5 * COPPER.capacity + 3 * MOLY.capacity) ** 0.5
    # A constant of 1 stays 1, and has the norm √8.
    assert ts.paper.stability_bound(SLABS, 0.05, 0.1, weighted) < 8**0.5


def test_other_bodies_are_refused():
    with pytest.raises(ts.InputError, match="two insulated slabs"):
        ts.paper.scan_roots(THREE_LAYERS, 3)
