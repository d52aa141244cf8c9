"""The one way from a checked request to a `Reconstruction`: fit, invert, vary and diagnose."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.findings import Findings
from twoslab_fem.calibration.unknowns import all_unknowns, filled_run
from twoslab_fem.diagnostics.holdout import hold_out
from twoslab_fem.diagnostics.warnings import announce
from twoslab_fem.engines.engine import Engine
from twoslab_fem.errors import Caveat, InputError
from twoslab_fem.jobs.arguments import is_endless, physics_of
from twoslab_fem.jobs.fit import calibrate
from twoslab_fem.jobs.hot.engine import NonlinearEngine
from twoslab_fem.jobs.hot.inversion import HotInversion
from twoslab_fem.jobs.inversion import Inversion
from twoslab_fem.jobs.routes import invert, solvers_for
from twoslab_fem.jobs.supplies import Provider, engine_of
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.observation.flat_lines import Conflict
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.outliers import without_outliers
from twoslab_fem.projection.pipeline import Request
from twoslab_fem.results.evolution import Reconstruction
from twoslab_fem.results.fields import TemperatureField
from twoslab_fem.results.fit import Fit
from twoslab_fem.results.sampler import FieldSampler

log = logging.getLogger(__name__)


class _Run(NamedTuple):
    """An inversion, with the body and the request in which any unknowns have been filled."""

    inversion: Inversion
    body: Stack | Body
    request: Request
    unfilled: Measured
    fit: Fit | None
    findings: Findings | None


def reconstruct(provider: Provider | NonlinearEngine, request: Request) -> Reconstruction:
    """Fit any unknowns, and go back with the best values, without any outliers. Collective.

    The uncertainty of the fit reaches T_error through variants: each goes back again, with the
    unknowns moved by one standard deviation along one principal axis.
    """

    def solve(data: Measured) -> tuple[_Run, Array | None]:
        run = _fit_and_invert(provider, replace(request, data=data))
        return run, run.inversion.misfit

    def conflict(run: _Run) -> Conflict:
        return Conflict(run.inversion.bare_misfit(), run.findings.doubts if run.findings else 0)

    run, outliers = without_outliers(solve, request.data, physics_of(provider), conflict)
    inversion, variants, caveats = run.inversion, [], outliers.caveats
    if run.findings:
        caveats += [caveat for caveat in run.findings.caveats if inversion.keeps(caveat)]
        for values in run.findings.variants if inversion.bars else ():
            variants.append(inversion.vary(*filled_run(provider.body, run.unfilled, values)))
    return result_of(inversion, run.body, run.request, run.fit, variants, caveats)


def _fit_and_invert(provider: Provider | NonlinearEngine, request: Request) -> _Run:
    body, data = provider.body, request.data
    # The routes see the unknowns, and refuse what they cannot serve before a fit is paid for.
    solvers = [] if isinstance(provider, NonlinearEngine) else solvers_for(provider, request)
    fit, findings = None, None
    if all_unknowns(body, data):
        engine = provider if isinstance(provider, NonlinearEngine) else engine_of(provider)
        if engine is None:
            raise InputError("modes cannot serve a case with unknowns: run twoslab fit first")
        fit, findings = calibrate(engine, data, request.noise)
        body, fitted = filled_run(body, data, findings.values)
        request = replace(request, data=fitted)
        provider = engine.for_body(body) if isinstance(engine, Engine) else engine

    if isinstance(provider, NonlinearEngine):
        inversion: Inversion = HotInversion(provider, body, request)
    else:
        inversion = invert(solvers, provider, request)
    return _Run(inversion, body, request, data, fit, findings)


def result_of(
    inversion: Inversion,
    body: Stack | Body,
    request: Request,
    fit: Fit | None = None,
    variants: Sequence[TemperatureField] = (),
    earlier_caveats: Sequence[Caveat] = (),
) -> Reconstruction:
    """Diagnose an inversion, run its hold-out, log its warnings, and return it. Collective."""
    log.info("sizing the errors", extra={"done": 0.6})
    data, knowledge = request.data, request.estimator.knowledge
    sampler = FieldSampler(
        temperature=inversion.temperature,
        bars=inversion.bars,
        variants=(*variants, *inversion.variants),
        is_endless=is_endless(body, data),
    )
    figures, caveats = inversion.diagnose(sampler)
    check, failures = hold_out(inversion.predict_earliest, data)
    return Reconstruction(
        start=data.drive.start,
        duration=data.drive.duration,
        warnings=announce(sampler.modes.comm, [*earlier_caveats, *caveats, *failures]),
        sampler=sampler,
        readings=data.readings,
        misfit=inversion.misfit,
        rule=request.rule.name,
        prior=knowledge.prior if knowledge else None,
        fit=fit,
        **vars(replace(figures, holdout=check)),
    )
