"""Frames of an endless plate and of a thick block, against their exact solutions."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import films
from benchmarks.films import DIFFUSIVITY, NOISE, PITCH, STEP, Shot, body, flash, plate
from tests.bodies import rms
from tests.tiers import fault, quick, slow
from twoslab_fem.observation.film import scene

SMALL = (40, 30)
NAME = "layer.1.diffusivity"


@cache
def sequence(kind="none"):
    shot = plate(0, SMALL, 6, kind)
    return shot, shot.backward()


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_one_frame_beats_the_best_wiener_filter(seed):
    plain, referred = films.with_reference(seed)
    result = plain.backward()
    error = plain.error(result)
    assert (result.route, result.warnings) == ("film", ())
    assert rms(error) < 0.7 * plain.wiener
    assert rms(referred.error(referred.backward())) < 1.2 * rms(error)
    assert np.mean(np.abs(error) < 2 * result.error(plain.points, 0)) > 0.9
    assert result.sigma == pytest.approx(NOISE, rel=0.05)


def test_a_sequence_gives_every_time_and_checks_itself():
    shot, result = sequence()
    assert (result.warnings, result.model_error) == ((), 0)
    assert rms(shot.error(result)) < 0.7 * shot.wiener
    for time in STEP * np.array([2, 6.5]):
        error = result.sample(shot.points, time) - 20 - films.Spots(*SMALL, 0).rise(time).ravel()
        assert 0.5 < rms(result.error(shot.points, time)) / rms(error) < 2
    assert result.residual == pytest.approx(NOISE, rel=0.1)
    assert result.holdout.error < 0.7 * result.holdout.best_simple_error
    nearest = rms(shot.frames[0] - shot.frames[round(result.holdout.gap / STEP)])
    assert result.holdout.nearest == pytest.approx(nearest)


def test_scattered_points_agree_with_the_grid():
    shot, result = sequence()
    some = np.random.default_rng(0).permutation(len(shot.points))[:40]
    for column in (result.sample, result.error, result.standard_deviation):
        assert_allclose(column(shot.points[some], 0), column(shot.points, 0)[some], 1e-9)
    with pytest.raises(ts.InputError, match="outside"):
        result.sample([[-PITCH, PITCH]], 0)


@pytest.mark.parametrize("seed", quick(range(3), 0))
def test_a_flash_on_a_thick_block(seed):
    shot = flash(seed, (32, 24))
    result = shot.backward()
    assert result.warnings == ()
    assert rms(shot.error(result)) < 0.1 * shot.nearest
    # Under the face the heat is a Gaussian in depth, whose width tells the flash's age.
    age = np.random.default_rng([seed, 2]).uniform(0.5, 2)
    depths = np.random.default_rng(0).uniform(0, 6, len(shot.points))
    points = shot.points + np.outer(depths, [0, 0, PITCH])
    truth = 20 + (shot.truth.ravel() - 20) * np.exp(-(depths**2) / (4 * age))
    assert rms(result.sample(points, 0) - truth) < 0.1 * shot.nearest


def test_two_frames_are_a_sequence():
    shot = plate(0, SMALL, 2)
    result = shot.backward()
    assert rms(shot.error(result)) < 0.7 * shot.wiener
    assert result.holdout.error < result.holdout.nearest / 2


def test_one_frame_of_a_blocks_back_cannot_tell_the_flashs_age():
    shot = flash(0, (24, 18))
    points = shot.points + np.array([0, 0, shot.body.height])
    result = ts.backward(shot.body, (points, shot.frames[0].ravel()), shot.times[0])
    error = result.sample(points, 0) - shot.truth.ravel()
    assert rms(error) < shot.nearest
    assert np.mean(np.abs(error) < 2 * result.error(points, 0)) > 0.8


def test_too_few_waves_are_said(monkeypatch):
    monkeypatch.setattr(scene, "WAVES_PER_PIXEL", 0.1)
    monkeypatch.setattr(scene, "FEW_WAVES", 0)
    assert "detail beyond the waves" in said(plate(0, SMALL).backward())


def test_a_fixed_pattern_is_not_amplified():
    shot, result = sequence("pattern")
    clean, plain = sequence()
    change = shot.error(result) - clean.error(plain)
    assert rms(change) < rms(films.fixed_pattern(shot.truth.shape, 0))
    assert result.sigma == pytest.approx(NOISE, rel=0.1)


def test_the_error_is_largest_in_a_hole():
    shot, result = sequence("mask")
    every = films.pixels(shot.truth.shape)
    error, bars = result.sample(every, 0) - shot.truth.ravel(), result.error(every, 0)
    hidden = ~shot.seen.ravel()
    assert rms(error[~hidden]) < 1.3 * rms(sequence()[0].error(sequence()[1]))
    assert rms(bars[hidden]) > 1.5 * rms(bars[~hidden])
    assert np.mean(np.abs(error[hidden]) < 2 * bars[hidden]) > 0.8


def test_pixels_that_die_in_single_frames():
    shot, whole = sequence()
    dead = np.random.default_rng(0).random(shot.frames.shape) < 0.1
    result = replace(shot, frames=np.where(dead, np.nan, shot.frames)).backward()
    assert rms(shot.error(result)) < 1.2 * rms(shot.error(whole))


def test_hundreds_of_frames_at_uneven_times():
    spots, rng = films.Spots(20, 16, 1), np.random.default_rng(0)
    times = STEP * np.sort(rng.uniform(4, 14, 300))
    frames = 20 + np.array([spots.rise(time) for time in times]) + rng.normal(0, 0.3, (300, 16, 20))
    shot = Shot(body(20, 16), frames, times, 20 + spots.rise(0))
    result = shot.backward()
    assert (result.model_error, result.sigma) == (0, pytest.approx(0.3, rel=0.05))
    assert rms(shot.error(result)) < 0.5 * shot.nearest


@cache
def faulty(columns, count, kind):
    size = {15: (15, 13), 32: (32, 24)}[columns]
    return [films.scored(plate(seed, size, count, kind)) for seed in range(3)]


def faults(known=()):
    """Yield each window, number of frames and fault. Sequences are slow."""
    for (columns, count), kind in product([(15, 1), (15, 6), (32, 6)], films.CAMERA_FAULTS):
        marks = [slow] * (count > 1) + [IN_A_TINY_WINDOW] * ((columns, count, kind) in known)
        yield pytest.param(columns, count, kind, marks=marks)


IN_A_TINY_WINDOW = fault("in a tiny window, stripes and a smooth pattern are taken for heat")


@pytest.mark.parametrize(("columns", "count", "kind"), list(faults()))
def test_a_cameras_faults_never_lose_to_the_nearest_frame_in_silence(columns, count, kind):
    assert not any(silent for _, silent in faulty(columns, count, kind))


@pytest.mark.parametrize(
    ("columns", "count", "kind"),
    list(faults([(15, 1, "pattern"), (15, 1, "stripes"), (15, 6, "stripes")])),
)
def test_a_cameras_faults_seldom_lose_at_all(columns, count, kind):
    assert np.median([found.over_trivial for found, _ in faulty(columns, count, kind)]) < 1


def test_a_jump_at_a_recalibration_is_said_and_leaves_the_result_alone():
    shot, plain = sequence()
    result = replace(shot, frames=shot.frames + 0.5 * (np.arange(6) > 2)[:, None, None]).backward()
    assert f"jump of 0.5 in their level before t = {shot.times[3]:g}" in said(result)
    assert rms(shot.error(result)) < 1.3 * rms(shot.error(plain))


@pytest.mark.parametrize("count", [1, 6])
def test_a_stuck_pixel_is_left_out_and_named(count):
    shot = plate(0, SMALL, count)
    clean_error = rms(shot.error(shot.backward()))
    shot.frames[:, 7, 11] = 0
    result = shot.backward()
    assert f"0 at ({11.5 * PITCH:.4g}, {7.5 * PITCH:.4g})" in said(result)
    assert result.readings.dropped == count
    assert rms(shot.error(result)) < 1.05 * clean_error


def test_a_shaken_frame_is_said():
    shot, result = sequence("shake")
    assert "frames show model error" in said(result)
    assert rms(shot.error(result)) < 0.5 * shot.nearest


@pytest.mark.parametrize("count", [1, 6])
def test_heat_that_crosses_an_insulated_wall_is_said(count):
    shot = replace(plate(1, (24, 18), count), body=body(24, 18, {}))
    for result in [shot.backward(), *([films.fitted(shot)] if count > 1 else [])]:
        assert "open = true under [wall." in said(result)
        assert "sensor" not in said(result)


@pytest.mark.parametrize("guess", quick([0.1, 10], 0))
def test_the_diffusivity(guess):
    fit = films.fitted(plate(0, SMALL, 10), guess)
    found = fit.parameters[NAME]
    assert (fit.warnings, fit.converged) == ((), True)
    assert abs(found.value - DIFFUSIVITY) < min(0.01 * DIFFUSIVITY, 3 * found.std)
    assert fit.residual == pytest.approx(NOISE, rel=0.1)


@slow
def test_the_deviations_of_a_fit_cover():
    found = [films.fitted(plate(seed, (32, 24), 6), 0.8).parameters[NAME] for seed in range(12)]
    assert 0.5 < rms(np.array([(own.value - DIFFUSIVITY) / own.std for own in found])) < 1.5


@slow
def test_a_blocks_diffusivity():
    assert films.fitted(flash(0, (32, 24)), 2).parameters[NAME].value == pytest.approx(
        DIFFUSIVITY, rel=0.02
    )


def test_a_source_from_a_guess_of_zero():
    shot, rate = plate(0, (24, 18), 6), 0.5 / STEP
    warming = replace(shot, frames=shot.frames + rate * shot.times[:, None, None])
    heated = replace(shot.body, layers=[replace(shot.body.layers[0], source=ts.Unknown(0))])
    (source,) = ts.fit(heated, warming.readings, engine="analytic").parameters.values()
    truth = rate * films.CONDUCTIVITY / DIFFUSIVITY
    assert abs(source.value - truth) < 3 * source.std < 0.2 * truth


def test_a_loss_that_the_case_lacks_is_found_and_biases_nothing():
    shot, rate = plate(0, SMALL, 8), 0.05 / STEP
    rises = np.array([films.Spots(*SMALL, 0).rise(time) for time in shot.times])
    lost = rises * np.expm1(-rate * shot.times)[:, None, None]
    fit = films.fitted(replace(shot, frames=shot.frames + lost), 0.8)
    assert fit.parameters[NAME].value == pytest.approx(DIFFUSIVITY, rel=0.03)
    loss = float(said(fit).split("loss_coefficient of ")[1].split(". ")[0])
    assert loss == pytest.approx(rate * films.CONDUCTIVITY / DIFFUSIVITY, rel=0.15)


@slow
def test_backward_fits_first():
    shot, known = sequence()
    result = replace(shot, body=body(*SMALL, diffusivity=ts.Unknown(5e-6))).backward()
    assert result.fit.parameters[NAME].value == pytest.approx(DIFFUSIVITY, rel=0.02)
    assert rms(shot.error(result)) < 1.2 * rms(shot.error(known))


def test_frames_with_nothing_in_them():
    times = STEP * np.arange(1, 4)
    for noise in (0, NOISE):
        frames = np.random.default_rng(0).normal(293, noise, (3, 13, 15))
        shot = Shot(body(15, 13), frames, times, np.full((13, 15), 293))
        assert rms(shot.error(shot.backward())) <= noise / 2 + 1e-9
    assert films.fitted(shot).parameters[NAME].status == "undetermined"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cutoff": 10}, "a cutoff"),
        ({"rule": "gcv"}, "rule gcv"),
        ({"prior": "edges"}, "a prior"),
        ({"filter": "smooth"}, "a filter"),
        ({"gradient_bound": 1, "sigma": 1}, "a gradient bound"),
        ({"source": 1.0}, "a source"),
    ],
)
def test_an_open_wall_is_never_taken_for_an_insulated_one(options, words):
    with pytest.raises(ts.InputError, match=f"open wall.*{words}"):
        plate(0, (15, 13)).backward(**options)


def test_nor_is_it_anywhere_else():
    shot, result = sequence()
    points, values, stack = shot.points, shot.frames[0].ravel(), shot.body
    jittered = points + np.random.default_rng(0).uniform(-0.3, 0.3, points.shape) * PITCH
    rod = ts.Stack(stack.layers, walls={"left": ts.Wall(open=True)})
    for attempt in (
        lambda: ts.backward(stack, (jittered, values), STEP),
        lambda: ts.backward(rod, (points[:, 0], values), STEP),
        lambda: ts.backward(result.modes, (points, values), STEP, cutoff=1),
        lambda: ts.backward_frames(stack, points, [values], STEP),
        lambda: ts.forward(result.modes, (points, values), STEP),
        lambda: ts.compute_modes(stack, count=3),
        lambda: ts.simulate(stack, lambda x: x[0], STEP),
    ):
        with pytest.raises(ts.InputError, match="open wall"):
            attempt()
    with pytest.raises(ts.InputError, match="not temperature and open"):
        ts.Wall(open=True, temperature=1)
    with pytest.raises(ts.InputError, match="true or false"):
        ts.Wall(open="yes")
