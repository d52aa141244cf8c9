"""Results as short tables of text."""

from collections.abc import Iterable, Mapping
from typing import Any


def table(rows: Mapping[str, Any], warnings: Iterable[str] = ()) -> str:
    """Lay out labelled rows, and then the warnings."""
    width = max(18, *(len(label) + 2 for label in rows))
    lines = [*rows.items(), *(("warning", warning) for warning in warnings)]
    return "\n".join(f"{label:{width}}{text}" for label, text in lines)


def run_rows(result: Any) -> dict[str, str]:
    """Describe an `Evolution`."""
    modes, readings = result.sampler.modes, result.readings
    deviation = modes.max_relative_deviation
    check = "" if deviation is None else f", eigenvalues within {deviation:.1e} of the exact roots"
    rows = {"engine": modes.engine + check}
    if modes.solver == "iterative":
        rows["solver"] = solver(modes)
    if readings is not None:
        rows["readings"] = f"{len(readings.values)} used, {readings.dropped} dropped"
    if (pieces := modes.pieces) > 1:
        rows["pieces"] = f"{pieces}, which exchange no heat"
    rows["interval"] = f"t = {result.start:g} to {result.start + result.duration:g}"
    if result.steps is None or hasattr(result, "iterations"):
        rows["modes kept"] = f"{result.modes_kept}, up to the rate {result.cutoff:.5g}"
    else:
        rows |= {"engine": modes.engine, "time steps": str(result.steps)}
    return rows | {"residual": _residual(result)}


def solver(modes: Any) -> str:
    """Name the iterative solver, and its error."""
    error = modes.solver_error
    return "iterative" + ("" if error is None else f", within {error:.1e} of this mesh's rates")


def trust_rows(result: Any) -> dict[str, str]:
    """Describe what a `Reconstruction` adds."""
    how = [f"rule {result.rule}"] * bool(result.rule) + [f"route {result.route}"]
    rows = {"modes kept": f"{run_rows(result)['modes kept']} ({', '.join(how)})"}
    rows["noise"] = f"{result.sigma:.3g}" + " (estimated)" * result.sigma_estimated
    if result.iterations is not None:
        rows["iterations"] = str(result.iterations) + " (not converged)" * (not result.converged)
        rows["nonlinearity"] = f"changed the start by {result.nonlinearity:.3g} rms"
    if result.prior:
        rows["prior"] = result.prior
    if result.model_error:
        rows["model error"] = f"{result.model_error:.2g} {result.model_error_place or ''}".strip()
    if check := result.holdout:
        rows["hold-out error"] = str(check)
    rows["amplification"] = f"{result.amplification:.3g}"
    labels = result.sampler.modes.body.labels
    sizes = sorted(zip(result.smallest_feature_by_material, labels, strict=True))
    extremes = dict([sizes[-1], sizes[0]])
    form = "{:.3g} (material {})" if len(extremes) > 1 else "{:.3g}"
    rows["smallest feature"] = ", ".join(form.format(*item) for item in extremes.items())
    if result.error_bound is not None:
        rows["error bound"] = (
            f"{result.error_bound_l2:.3g} in L2, {result.error_bound:.3g} weighted"
        )
    return rows | (fit_rows(result.fit) if result.fit else {})


def misfit_rows(fit: Any) -> dict[str, str]:
    """Describe what a `Fit` leaves."""
    lasting = {"model error": f"{fit.model_error:.2g}"} if fit.model_error else {}
    return {"residual": _residual(fit)} | lasting


def _residual(result: Any) -> str:
    if result.flux_residual is None:
        return f"{result.residual:.3g}"
    of_flux = f"{result.flux_residual:.3g} in flux"
    return f"{result.residual:.3g} in temperature, {of_flux}" if result.residual else of_flux


def fit_rows(fit: Any) -> dict[str, str]:
    """Describe what a `Fit` found."""
    rows = {}
    for name, estimate in fit.parameters.items():
        doubt = f"({estimate.status})" if estimate.std is None else f"± {estimate.std:.2g}"
        rows[name] = f"{estimate.value:.6g} {doubt}"
    for name, history in fit.histories.items():
        rows[name] = f"{len(history.times)} values, resolved to {history.resolution:.3g} in time"
    return rows
