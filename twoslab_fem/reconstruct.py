"""From checked data to a `Reconstruction`: by the pipeline, after a fit, or by route film."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis, Bulk
from twoslab_fem.calibration.findings import Findings
from twoslab_fem.calibration.unknowns import all_unknowns, filled_drive, filled_run, with_followers
from twoslab_fem.engines import FIRST_COUNT, Engine
from twoslab_fem.film.model import Model
from twoslab_fem.film.pixels import Film
from twoslab_fem.film.scene import Scene
from twoslab_fem.film.solve import completed, solve
from twoslab_fem.film.walls import crossings
from twoslab_fem.fitting import calibrate
from twoslab_fem.model.parameters import filled
from twoslab_fem.model.readings import Readings
from twoslab_fem.nonlinear.backward import iterate
from twoslab_fem.nonlinear.defect import run_from
from twoslab_fem.nonlinear.engine import NonlinearEngine
from twoslab_fem.parallel import together
from twoslab_fem.projection.choose import Rule
from twoslab_fem.projection.holdout import hold_out
from twoslab_fem.projection.judge.warnings import announce
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.meters import (
    as_read,
    balanced,
    residuals,
    with_flux_scale,
)
from twoslab_fem.projection.pipeline import Recovery, recover, vary
from twoslab_fem.projection.project import Method
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh.errors import NoiseLevel
from twoslab_fem.results.evolution import Reconstruction
from twoslab_fem.results.filmed import filmed
from twoslab_fem.results.fit import Fit
from twoslab_fem.results.stepped import CorrectedWorkings
from twoslab_fem.results.workings import ModalWorkings
from twoslab_fem.routes import best_survey


def go_back(
    provider: Engine | Basis,
    data: Measured,
    stated: NoiseLevel,
    rule: Rule,
    method: Method,
    reusable: bool = False,
) -> tuple[Recovery, Measured]:
    """Go back. Return the data too, with any flux meters scaled as they were used."""
    reusable |= method.knowledge is not None
    provider = provider.for_run(data) if isinstance(provider, Engine) else provider

    def run(scaled: Measured, least: NoiseLevel) -> tuple[Recovery, Array | None]:
        found = recover(
            best_survey(provider, scaled, least, rule, method, reusable), scaled, method
        )
        misfit = found.verdict.misfit
        return found, None if misfit is None else as_read(scaled, misfit)

    def bulk() -> Bulk:
        return (provider.modes(1) if isinstance(provider, Engine) else provider).bulk

    return balanced(data, stated, bulk, run)


def after_fit(
    engine: Engine, data: Measured, stated: NoiseLevel, rule: Rule, method: Method
) -> Reconstruction:
    """Fit the unknowns, go back, and go back again with each changed by its deviation."""
    fit, findings = calibrate(engine, data, stated)

    def given(values: dict[str, Any]) -> tuple[Engine, Measured]:
        body, measured = filled_run(engine.body, data, values)
        return engine.for_body(body), measured

    best, fitted = given(findings.values)
    found, scaled = go_back(best, fitted, stated, rule, method, reusable=True)
    errors, variants = found.survey.errors, []
    for values in findings.variants if method.knowledge is None else ():
        other, readings = given(values)
        other = other.for_run(readings)
        exact = found.survey.route == "separable"
        modes = (
            other.exact_modes(errors.observed.rates[-2])
            if exact
            else other.modes(errors.observed.count)
        )
        readings = with_flux_scale(readings, scaled.flux_scale)
        variants.append(vary(found.survey, modes, readings, method))
    return reconstruction(found, scaled, fitted.readings, rule, method, fit, tuple(variants))


def backward_nonlinear(
    engine: NonlinearEngine, data: Measured, stated: NoiseLevel, rule: Rule, method: Method
) -> Reconstruction:
    """Fit any unknowns, and iterate. Each unknown's deviation then costs one more forward run."""
    fit, findings = _fit_if_needed(engine, data, stated)
    best = findings.values if findings else {}
    body, fitted = filled_run(engine.body, data, best)

    def pipeline(linear: Engine, corrected: Measured, own: Rule) -> tuple[Recovery, Measured]:
        return go_back(linear, corrected, stated, own, method, reusable=True)

    ended = iterate(engine, body, fitted, rule, pipeline)
    found, run, variants, defects = ended.found, ended.defect.run, [], [ended.defect]
    for values in findings.variants if findings and method.knowledge is None else ():
        other, readings = filled_run(engine.body, data, best | values)
        equation = ended.stepper.equation(other, readings.drive, run.equation.past)
        defect = run_from(ended.stepper, equation, found.trajectory, engine, 0, like=ended.defect)
        defects.append(defect)
        # The frozen body stays as it is, so what its sensors read must change instead.
        change = defect.in_data(fitted, readings) + fitted.data.values - readings.data.values
        corrected = with_flux_scale(defect.taken_from(fitted, change), ended.scaled.flux_scale)
        variants.append(vary(found.survey, found.trajectory.modes, corrected, method))
    result = reconstruction(
        found, ended.scaled, fitted.readings, rule, method, fit, tuple(variants), ended.warnings
    )
    workings = {item.name: getattr(result.workings, item.name) for item in fields(ModalWorkings)}
    return replace(
        result,
        workings=CorrectedWorkings(**workings, defects=tuple(defects)),
        steps=int(np.count_nonzero(run.orders)),
        iterations=ended.runs,
        nonlinearity=ended.change,
        converged=ended.converged,
    )


def _fit_if_needed(
    engine: Engine | NonlinearEngine, data: Measured, stated: NoiseLevel
) -> tuple[Fit | None, Findings | None]:
    return calibrate(engine, data, stated) if all_unknowns(engine.body, data) else (None, None)


def special_option(stated: NoiseLevel, rule: Rule, method: Method) -> str | None:
    """Name what was asked for beyond the default rule, if anything."""
    if stated.gradient_bound is not None:
        return "a gradient bound"
    if method != Method():
        return "a prior or a bound" if method.knowledge else "a filter"
    return {"auto": None, None: "a cutoff"}.get(rule.name, f"rule {rule.name}")


def backward_film(
    engine: Engine, data: Measured, stated: NoiseLevel, film: Film, places: Array
) -> Reconstruction:
    """Take route film. Any unknowns are fitted first, and then changed by their deviations."""
    fit, findings = _fit_if_needed(engine, data, stated)

    def staged(values: dict[str, Any], like: Scene | None = None) -> Scene:
        values = with_followers(engine.body, data.drive, values)
        drive = filled_drive(data.drive, values)
        return Scene(filled(engine.body, values), film, drive, like.layout if like else None)

    with together(engine.comm):
        scene = staged(findings.values if findings else {})
        sigma = stated.per_reading(float(np.ptp(scene.body.bounds, axis=1).prod()))
        solution = solve(scene, sigma)
        variants = tuple(
            completed(
                Model(staged(values, scene), solution.model.thetas, sigma), solution.coefficients
            )
            for values in (findings.variants if findings else ())
        )
        engine = engine.for_body(scene.body)
        modes = engine.exact_modes(None, FIRST_COUNT[scene.body.dimension])
        modes.parent = engine
        return filmed(solution, modes, data, places, fit, variants)


def reconstruction(
    found: Recovery,
    data: Measured,
    readings: Readings | None,
    rule: Rule,
    method: Method,
    fit: Any = None,
    variants: tuple[Trajectory, ...] = (),
    said: tuple[str, ...] = (),
) -> Reconstruction:
    """Report what was found from the scaled `data`, beside the `readings` in their own units."""
    errors, cutoff, verdict = found.survey.errors, found.survey.cutoff, found.verdict
    modes, fault, bound = errors.observed.modes, verdict.model_error, verdict.error_bound
    check = hold_out(found.survey, data, rule, method)
    said += (*verdict.warnings, *(check.warnings(errors.sigma) if check else ()))
    said += tuple(crossings(modes.body, data, fault is not None))
    misfit = None if verdict.misfit is None else as_read(data, verdict.misfit)
    residual, flux_residual = verdict.residual, None
    if readings is not None and misfit is not None:
        residual, flux_residual = residuals(readings, misfit)
    # The noise that was learnt is that of both kinds of reading together.
    is_mixed = bool(residual and flux_residual) and errors.given is None
    return Reconstruction(
        start=data.drive.start,
        duration=data.drive.duration,
        cutoff=cutoff.rate,
        modes_kept=round(errors.observed.counts[: cutoff.kept].sum()),
        residual=residual,
        flux_residual=flux_residual,
        warnings=announce(modes.comm, dict.fromkeys((*(fit.warnings if fit else ()), *said))),
        workings=ModalWorkings(
            modes=modes,
            side=data.side,
            readings=readings,
            misfit=misfit,
            trajectory=found.trajectory,
            verdict=verdict,
            variants=variants,
        ),
        route=found.survey.route,
        rule=rule.name,
        filter=found.start.filter,
        prior=method.knowledge.prior if method.knowledge else None,
        sigma=residual if is_mixed else errors.sigma,
        sigma_estimated=errors.given is None,
        model_error=fault.size if fault else 0.0,
        model_error_place=fault.place if fault else None,
        holdout=check,
        fit=fit,
        amplification=verdict.amplification,
        smallest_feature_by_material=verdict.features,
        regularised=cutoff.regularised,
        unseen_modes=verdict.bars.unseen_modes,
        error_bound=bound,
        error_bound_l2=bound and bound / modes.bulk.least_capacity**0.5,
    )
