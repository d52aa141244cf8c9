"""The folder of results: a table, a summary, a report and a series for ParaView."""

import json
import logging
from collections.abc import Collection, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem import __version__
from twoslab_fem.arrays import Array, chunks, rms
from twoslab_fem.basis import Basis
from twoslab_fem.io.destination import Destination
from twoslab_fem.model.case import Case
from twoslab_fem.parallel import on_root
from twoslab_fem.results.evolution import Evolution, Reconstruction
from twoslab_fem.results.fit import Fit
from twoslab_fem.results.sampler import NO_BARS
from twoslab_fem.results.views import gather_views

log = logging.getLogger(__name__)
TABLES = {"backward": "initial.csv", "forward": "final.csv"}
COMPARISON, HISTORY, FITTED = "comparison.csv", "history.csv", "fitted.toml"
REPORT, _SUMMARY = "report.png", "summary.json"
_SERIES, _STEPS = "temperature.pvd", "temperature_steps"
OUTDATED = {
    "backward": [_SERIES, f"{_STEPS}/*", TABLES["backward"], REPORT, _SUMMARY],
    "forward": [_SERIES, f"{_STEPS}/*", TABLES["forward"], COMPARISON, REPORT, _SUMMARY],
    "fit": [HISTORY, FITTED, REPORT, _SUMMARY],
}
"""The patterns of all that each command can write. A new run outdates an earlier one's."""
PARTS = ("table", "summary", "report", "series")
_SERIES_TIMES = 6
_BARS = "T_error is one standard deviation of the whole error; T_std, of the noise's part alone"


def result_files(parts: Collection[str], tables: list[str], series_ranks: int = 0) -> list[str]:
    """List the files of these `parts` of a result. The summary is last, to mark a finished one.

    Args:
        parts: Some of `PARTS`.
        tables: The names of the tables that the result has.
        series_ranks: How many ranks write a series for ParaView; 0 if the result has none.
    """
    files = {"series": [], "table": tables, "report": [REPORT], "summary": [_SUMMARY]}
    if series_ranks:
        from twoslab_fem.engines.fem.fields.series import step_files

        steps = [name for n in range(_SERIES_TIMES) for name in step_files(n, series_ranks)]
        files["series"] = [*(f"{_STEPS}/{name}" for name in steps), _SERIES]
    return [name for part, names in files.items() if part in parts for name in names]


def note(result: Reconstruction) -> str:
    """Say what the error bars mean, or why there are none."""
    return _BARS if result.sampler.bars else NO_BARS


def solver_entries(modes: Basis) -> dict[str, Any]:
    """Return which solver found the modes, and the error that it left in their rates."""
    return {"solver": modes.solver, "solver_error": modes.solver_error}


def summarise(result: Evolution, columns: Mapping[str, Array]) -> dict[str, Any]:
    """Return the figures of a run, ready for JSON."""
    modes, readings = result.sampler.modes, result.readings
    summary = {
        "version": __version__,
        "engine": modes.engine,
        **solver_entries(modes),
        "materials": modes.body.labels,
        "pieces": modes.pieces,
        "readings": len(readings.values) if readings else 0,
        "dropped": readings.dropped if readings else 0,
        "modes_computed": len(modes),
    }
    names = ["start", "duration", "cutoff", "modes_kept", "residual", "flux_residual", "steps"]
    if isinstance(result, Reconstruction):
        names += ["route", "rule", "filter", "prior", "sigma", "sigma_estimated", "amplification"]
        names += ["model_error", "model_error_place", "iterations", "nonlinearity", "converged"]
        names += ["smallest_feature", "smallest_feature_by_material"]
        names += ["regularised", "unseen_modes", "error_bound", "error_bound_l2"]
        bars = columns.get("T_error")
        summary["T_error"] = None if bars is None else rms(bars)
        summary["holdout"] = result.holdout and asdict(result.holdout)
        summary["fit"] = result.fit and summarise_fit(result.fit)
        summary["note"] = note(result)
    summary |= {name: getattr(result, name) for name in names}
    if modes.max_relative_deviation is not None:
        summary["max_relative_deviation"] = modes.max_relative_deviation
    are_listed = getattr(result, "route", "") not in ("lanczos", "film")
    kept = modes.eigenvalues[: result.modes_kept].tolist() if are_listed else []
    return summary | {"eigenvalues": kept, "warnings": list(result.warnings)}


def summarise_fit(fit: Fit) -> dict[str, Any]:
    """Return the figures of a fit, ready for JSON."""
    names = list(fit.parameters)
    return {
        "version": __version__,
        "engine": fit.engine,
        "residual": fit.residual,
        "flux_residual": fit.flux_residual,
        "model_error": fit.model_error,
        "converged": fit.converged,
        "parameters": {
            name: {"value": number.value, "std": number.std, "status": number.status}
            for name, number in fit.parameters.items()
        },
        "correlations": {
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, fit.correlations.tolist(), strict=True)
        },
        "histories": {name: {"resolution": h.resolution} for name, h in fit.histories.items()},
        "warnings": list(fit.warnings),
    }


def write_results(
    destination: Destination,
    result: Evolution,
    points: Array,
    extra: Mapping[str, Any],
    parts: Collection[str] = PARTS,
) -> dict[str, Any]:
    """Write all of these `parts` of a run, or none. Return its summary with `extra`. Collective."""
    backward, wanted = isinstance(result, Reconstruction), ["T"]
    if isinstance(result, Reconstruction) and result.sampler.bars:
        wanted += ["T_std", *["T_unseen"] * result.regularised, "T_error"]
    values = result.sampler.columns(points, 0 if backward else result.duration, wanted)
    columns = dict(zip([*"xyz"[: points.shape[1]], *wanted], [*points.T, *values], strict=True))
    summary = summarise(result, columns) | dict(extra)
    views = gather_views(result) if "report" in parts else []
    comm, table = destination.comm, TABLES["backward" if backward else "forward"]

    with destination.staged() as stage:

        def write() -> None:
            if "table" in parts:
                write_table(stage / table, columns)
            if "table" in parts and not backward and (compared := _comparison(result)):
                write_table(stage / COMPARISON, compared)
            if "report" in parts:
                # Matplotlib is slow to import, and only this needs it.
                from twoslab_fem.results.report import draw_report

                _save(draw_report(result, views), stage / REPORT)
            if "summary" in parts:
                (stage / _SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")

        on_root(comm, write)
        if "series" in parts and result.sampler.modes.engine == "fem":
            from twoslab_fem.engines.fem.fields.series import write_series

            log.info("writing the series", extra={"done": 0.9})
            times = result.start + np.linspace(0, result.duration, _SERIES_TIMES)
            write_series(stage / _SERIES, stage / _STEPS, ((t, result.at(t)) for t in times), comm)
    return summary


def _comparison(result: Evolution) -> dict[str, Array]:
    """Return the columns of a forward run's readings beside its own values, if it has any."""
    readings, misfit = result.readings, result.misfit
    if readings is None or misfit is None:
        return {}
    axes = dict(zip("xyz", readings.points.T, strict=False))
    beside = {"T": readings.values, "T_model": readings.values - misfit}
    if readings.is_flux.any():
        beside["is_flux"] = readings.is_flux.astype(int)
    return {"t": readings.times} | axes | beside


def write_fit(
    destination: Destination,
    fit: Fit,
    case: Case,
    extra: Mapping[str, Any],
    parts: Collection[str] = PARTS,
) -> dict[str, Any]:
    """Write the fitted case and these `parts`, or none. Return the summary. Collective."""
    # Only a fit needs the library that edits TOML.
    from twoslab_fem.io.cases.fitted import established, fitted_text

    counts = {"readings": len(fit.readings.values), "dropped": fit.readings.dropped}
    summary = summarise_fit(fit) | counts | dict(extra)
    columns: dict[str, Array] = {}
    for number, (name, history) in enumerate(fit.histories.items(), start=1):
        label = name.rpartition(".")[2] + f"_{number}" * (len(fit.histories) > 1)
        columns |= {"t": history.times, label: history.values, f"{label}_std": history.std}
        summary["histories"][name]["column"] = label

    with destination.staged() as stage:

        def write() -> None:
            if columns and "table" in parts:
                write_table(stage / HISTORY, columns)
            text = fitted_text(case, *established(fit), destination.folder)
            (stage / FITTED).write_text(text, encoding="utf-8")
            if "report" in parts:
                _save(fit.plot(), stage / REPORT)
            if "summary" in parts:
                (stage / _SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")

        on_root(destination.comm, write)
    return summary


def write_table(path: Path, columns: Mapping[str, Array]) -> None:
    """Write columns as CSV, with every number exact."""
    with path.open("w", encoding="utf-8") as stream:
        stream.write(",".join(columns) + "\n")
        for rows in chunks(len(next(iter(columns.values()))), 20 * len(columns)):
            cells = []
            for column in columns.values():
                # A grid's coordinates repeat, and spelling a number is the slow part.
                distinct, back = np.unique(column[rows], return_inverse=True)
                cells.append(np.array(list(map(repr, distinct.tolist())), object)[back])
            stream.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _save(figure: Any, path: Path) -> None:
    from twoslab_fem.results.records import styled

    with styled():
        figure.savefig(path, dpi=110, pil_kwargs={"compress_level": 2})
