"""What both engines must get right."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests import precise
from tests.bodies import (
    COPPER,
    HELD,
    MOLY,
    PLATE,
    SLABS,
    SPECTRA,
    THREE_LAYERS,
    UNIT,
    joint,
    material,
    random_stack,
)
from tests.tiers import quick, slow

TOLERANCE = {"fem": 1e-8, "analytic": 1e-12}


def rates(body, count, engine, **options):
    return ts.compute_modes(body, count=count, engine=engine, **options).eigenvalues


@pytest.mark.parametrize(
    ("stack", "name"),
    [(SLABS, "paper_slabs"), (PLATE, "paper_plate"), (THREE_LAYERS, "three_layers")],
)
def test_published_spectra(stack, name, engine):
    assert_allclose(rates(stack, len(SPECTRA[name]), engine), SPECTRA[name], rtol=TOLERANCE[engine])


def test_all_modes_below_a_rate(engine):
    modes = ts.compute_modes(PLATE, below=200, engine=engine)
    assert len(modes) == 73
    assert modes.next_eigenvalue == pytest.approx(SPECTRA["paper_plate"][73], rel=1e-7)


def test_the_precise_check_can_fail():
    exact = np.array(SPECTRA["three_layers"])
    assert precise.brackets(THREE_LAYERS, exact, 1e-14)
    assert not precise.brackets(THREE_LAYERS, exact * (1 + 1e-11), 1e-12)
    assert not precise.brackets(THREE_LAYERS, np.delete(exact, 5), 1e-12)


@pytest.mark.parametrize("seed", quick(range(25), *range(8)))
def test_random_stacks_with_contrasts_of_a_million(seed, engine):
    stack = random_stack(np.random.default_rng(seed), decades=6)
    assert precise.brackets(stack, rates(stack, 25, engine), TOLERANCE[engine])


@slow
def test_a_hundred_layers_with_contacts(engine):
    layers = [
        ts.Layer(0.1, (COPPER, MOLY)[n % 2], contact_resistance=0.05 * (n < 99)) for n in range(100)
    ]
    stack = ts.Stack(layers)
    assert precise.brackets(stack, rates(stack, 110, engine), TOLERANCE[engine])


def test_a_micrometre_coating_in_si_units(engine):
    coating = ts.Material(1.5, density=5600, specific_heat=500)
    steel = ts.Material(45, density=7850, specific_heat=470)
    layers = [ts.Layer(2e-6, coating, contact_resistance=1e-7), ts.Layer(3e-3, steel)]
    stack = ts.Stack(layers, walls={"left": ts.Wall(heat_transfer_coefficient=1e4)})
    modes = ts.compute_modes(stack, count=30, engine=engine)
    assert precise.brackets(stack, modes.eigenvalues, TOLERANCE[engine])
    # In the coating the slowest mode carries the flux h φ(0), nearly unchanged.
    surface, below = modes.sample([0, 1e-6])[:, 0]
    assert below / surface - 1 == pytest.approx(1e4 * 1e-6 / 1.5, rel=1e-3)


def test_a_held_rod_has_the_eigenvalue_one_once(engine):
    rod = ts.Stack([ts.Layer(np.pi, UNIT)], walls={"left": HELD, "right": HELD})
    assert_allclose(ts.compute_modes(rod, below=10, engine=engine).eigenvalues, [1, 4, 9], 1e-8)


def test_a_held_square(engine):
    walls = dict.fromkeys(["left", "right", "bottom", "top"], HELD)
    square = ts.Stack([ts.Layer(1, UNIT)], width=1, walls=walls)
    assert_allclose(rates(square, 4, engine) / np.pi**2, [2, 5, 5, 8], 1e-8)


def test_a_cubes_triple_eigenvalue_stays_whole(engine):
    cube = ts.Stack([ts.Layer(1, UNIT)], width=1, height=1)
    modes = ts.compute_modes(cube, below=np.pi**2, engine=engine, tolerance=1e-5)
    assert_allclose(modes.eigenvalues / np.pi**2, [0, 1, 1, 1], 1e-5)
    result = ts.backward(modes, lambda x: np.cos(np.pi * x[1]), 0.01, cutoff=10)
    assert result.modes_kept == 4
    assert result.sample([[0.3, 0, 0.8]], 0) == pytest.approx(np.exp(0.01 * np.pi**2), rel=1e-3)


def test_anisotropy_per_axis(engine):
    plate = ts.Stack([ts.Layer(2, material((3, 0.5), 2))], width=1)
    m, n = np.mgrid[:20, :20]
    exact = np.sort((3 * (m / 2) ** 2 + 0.5 * n**2).ravel()) * np.pi**2 / 2
    assert_allclose(rates(plate, 30, engine), exact[:30], TOLERANCE[engine])


def test_contact_limits(engine):
    assert_allclose(rates(joint(1e-8), 12, engine), rates(joint(0), 12, "analytic"), 1e-6)
    apart = np.sort(np.outer([0.838, 0.339], (np.pi * np.arange(12)) ** 2).ravel())[:12]
    found = rates(joint(1e9), 12, engine)
    assert_allclose(found[2:], apart[2:], 1e-7)
    assert found[1] == pytest.approx((1 / COPPER.capacity + 1 / MOLY.capacity) / 1e9, rel=1e-6)


def test_a_node_on_the_interface(engine):
    stack = ts.Stack([ts.Layer(1, UNIT), ts.Layer(1, UNIT)], origin=-1)
    x = np.linspace(-1, 1, 41)
    shapes = ts.compute_modes(stack, count=6, engine=engine).sample(x)
    exact = np.cos(np.outer(x + 1, np.arange(6)) * np.pi / 2) / np.sqrt([2, 1, 1, 1, 1, 1])
    assert_allclose(shapes * np.sign(shapes[0]), exact, atol=1e-4 if engine == "fem" else 1e-12)


@pytest.mark.parametrize("stack", [THREE_LAYERS, PLATE, replace(joint(0.3), width=1)])
def test_modes_are_orthonormal_by_an_outside_quadrature(stack, engine):
    modes = ts.compute_modes(stack, count=20, engine=engine)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    gram = 0
    for low, layer in zip(stack.edges, stack.layers, strict=False):
        points, volumes = low + layer.thickness * (nodes + 1) / 2, layer.thickness * weights / 2
        if stack.width:
            points = np.stack(np.meshgrid(points, (nodes + 1) / 2, indexing="ij"), -1).reshape(
                -1, 2
            )
            volumes = np.outer(volumes, weights / 2).ravel()
        shapes = modes.sample(points)
        gram += layer.material.capacity * shapes.T @ (volumes[:, None] * shapes)
    assert_allclose(gram, np.eye(20), atol=1e-6 if engine == "fem" else 1e-11)
    assert_allclose(modes.project(modes.expand(np.arange(20.0))), np.arange(20), atol=1e-8)


def test_the_side_of_a_contact(engine):
    modes = ts.compute_modes(joint(0.5), count=4, engine=engine)
    left, right = modes.sample([-1e-9, 1e-9])
    assert abs(left[1] - right[1]) > 0.1
    assert_allclose(modes.sample([0])[0], left, atol=1e-7)
    assert_allclose(modes.sample([0], side=2)[0], right, atol=1e-7)
    with pytest.raises(ts.InputError, match="unknown side"):
        modes.sample([0], side="brass")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either count or below"),
        ({"count": 3, "below": 1}, "either count or below"),
        ({"count": 0}, "count must be"),
        ({"below": -1}, "below must be"),
        ({"below": 1e30}, "limit"),
        ({"count": 3, "tolerance": 1e-20}, "tolerance"),
        ({"count": 3, "degree": 99}, "degree"),
    ],
)
def test_bad_requests(options, words, engine):
    with pytest.raises(ts.InputError, match=words):
        ts.compute_modes(SLABS, engine=engine, **options)
