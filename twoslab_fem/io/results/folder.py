"""The folder of results: a table, a summary, a report and a series for ParaView."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.io.atomic import staged
from twoslab_fem.model.readings import Readings
from twoslab_fem.parallel import Comm, on_root
from twoslab_fem.projection.result import Evolution, Reconstruction
from twoslab_fem.results.views import gather_views
from twoslab_fem.version import __version__

_SERIES = ("temperature.pvd", "temperature_steps")
_SERIES_TIMES = 6
STD_NOTE = "T_std is the scatter that the noise causes. It leaves out detail beyond the cut-off."


def result_names(backward: bool) -> list[str]:
    """List what a run writes. The summary comes last, and so marks a finished result."""
    return [*_SERIES, "initial.csv" if backward else "final.csv", "report.png", "summary.json"]


def summarise(result: Evolution, readings: Readings) -> dict[str, Any]:
    """Return the figures of a run, ready for JSON."""
    modes = result.modes
    summary = {
        "version": __version__,
        "engine": modes.engine,
        "materials": modes.body.labels,
        "readings": len(readings.values),
        "dropped": readings.dropped,
        "modes_computed": len(modes),
    }
    names = ["start", "duration", "cutoff", "modes_kept", "residual"]
    if isinstance(result, Reconstruction):
        names += ["rule", "filter", "sigma", "sigma_estimated", "amplification"]
        names += ["smallest_feature", "smallest_feature_by_material"]
        names += ["regularised", "unseen_modes", "error_bound", "error_bound_l2"]
        summary["note"] = STD_NOTE
    summary |= {name: getattr(result, name) for name in names}
    if modes.max_relative_deviation is not None:
        summary["max_relative_deviation"] = modes.max_relative_deviation
    kept = modes.eigenvalues[: result.modes_kept].tolist()
    return summary | {"eigenvalues": kept, "warnings": list(result.warnings)}


def write_results(
    folder: Path, result: Evolution, readings: Readings, points: Array, comm: Comm
) -> None:
    """Write all of a run's files, or none. Collective."""
    columns = dict(zip("xyz", points.T, strict=False))
    if isinstance(result, Reconstruction):
        columns["T"] = result.sample(points, result.start)
        columns["T_std"] = result.standard_deviation(points, result.start)
        if result.regularised:
            columns["T_unseen"] = result.unseen(points, result.start)
    else:
        columns["T"] = result.sample(points, result.start + result.duration)
    views = gather_views(result, readings)
    index, steps, table, report, summary = names = result_names(isinstance(result, Reconstruction))

    with staged(folder, comm, names) as stage:

        def write() -> None:
            # Matplotlib is slow to import, and only this needs it.
            from twoslab_fem.results.report import draw_report

            write_table(stage / table, columns)
            draw_report(stage / report, result, readings, views)
            (stage / summary).write_text(json.dumps(summarise(result, readings), indent=2) + "\n")

        on_root(comm, write)
        if result.modes.engine == "fem":
            from twoslab_fem.fem.fields.series import write_series

            times = result.start + np.linspace(0, result.duration, _SERIES_TIMES)
            write_series(stage / index, stage / steps, ((t, result.at(t)) for t in times), comm)


def write_table(path: Path, columns: Mapping[str, Array]) -> None:
    """Write columns as CSV, with every number exact."""
    table = np.column_stack(list(columns.values()))
    with path.open("w", encoding="utf-8") as stream:
        stream.write(",".join(columns) + "\n")
        for rows in chunks(len(table), 20 * len(columns)):
            stream.writelines(",".join(map(repr, row)) + "\n" for row in table[rows].tolist())
