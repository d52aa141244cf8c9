"""Drawing sensors' records over time, with a model and its residual; and the report of a fit."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from twoslab_fem.arrays import Array, rms
from twoslab_fem.model.readings import Readings
from twoslab_fem.results import text
from twoslab_fem.results.images import draw_frame, frames_of

_STYLE: Any = {"text.usetex": False, "font.size": 9, "axes.titlesize": 10}
# More curves, or more dots on one, cannot be told apart.
_MOST_SENSORS, _MOST_DOTS = 10, 3000


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style. A letter that the font lacks is no fault."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|.*constrained_layout|Matplotlib currently")
        yield


def legend(panel: Any, handles: Sequence[Any] = (), labels: Sequence[str] = ()) -> None:
    """Add a legend with these further entries. A leading underscore would hide a label."""
    drawn, texts = panel.get_legend_handles_labels()
    made = panel.legend(
        [*drawn, *handles], ["."] * (len(drawn) + len(handles)), fontsize=8, loc="best"
    )
    for entry, label in zip(made.get_texts(), [*texts, *labels], strict=True):
        entry.set(text=" ".join(label.split())[:40], parse_math=False)


def footer(figure: Figure, texts: Sequence[str]) -> int:
    """Write the first warnings under a figure. Return how many lines they take."""
    notes = [
        textwrap.fill(f"Warning: {note}", int(16 * figure.get_figwidth())) for note in texts[:3]
    ]
    if notes:
        figure.supxlabel("\n".join(notes), fontsize=8, color="firebrick", parse_math=False)
    return sum(note.count("\n") + 1 for note in notes)


def draw_records(data: Any, residual: Any, readings: Readings, misfit: Array) -> None:
    """Show each sensor's readings with the model on one panel, and the residual on another.

    Flux meters beside thermometers have their scale on the right.
    """
    first, sensor = readings.channels
    kinds = {"T": ~readings.is_flux, "flux": readings.is_flux}
    kinds = {name: kind for name, kind in kinds.items() if kind.any()}
    panels: dict[str, list[Any]] = {}
    for name in kinds:
        panels[name] = [panel.twinx() if panels else panel for panel in (data, residual)]
        for panel in panels[name]:
            panel.set(xlabel="t", ylabel=name)
    handles, labels = [], []
    shown = np.unique(np.linspace(0, len(first) - 1, _MOST_SENSORS).round().astype(int))
    for colour, number in enumerate(shown):
        rows = np.flatnonzero(sensor == number)
        rows = rows[np.argsort(readings.times[rows])][:: 1 + len(rows) // _MOST_DOTS]
        times, values, style = readings.times[rows], readings.values[rows], {"color": f"C{colour}"}
        upper, lower = panels["flux" if readings.is_flux[first[number]] else "T"]
        handles += upper.plot(times, values, ".", ms=3, **style)
        upper.plot(times, values - misfit[rows], "k", lw=0.7)
        lower.plot(times, misfit[rows], ".-", ms=2, lw=0.4, **style)
        labels.append(", ".join(f"{value:.4g}" for value in readings.points[first[number]]))
        if readings.sensor is not None and readings.log is not None:
            name = list(readings.log.sensors)[readings.sensor[first[number]]]
            labels[-1] = f"{name} (flux)" if readings.is_flux[first[number]] else name
    some = f" ({len(shown)} of {len(first)} points)" if len(shown) < len(first) else ""
    data.set(title=f"Readings, and the model in black{some}")
    residual.axhline(0, color="k", lw=0.5)
    sizes = (f"{rms(misfit[kind]):.2g}" for kind in kinds.values())
    residual.set(title=f"Residual, rms {' and '.join(sizes)}")
    for _, lower in panels.values() if len(kinds) > 1 else ():
        lower.set_ylim(np.abs(lower.get_ylim()).max() * np.array([-1, 1]))
    legend(upper, handles, labels)


def draw_fit(fit: Any) -> Figure:
    """Show a `Fit`: the records or two frames, the residual, each history, and the numbers."""
    with styled():
        count, misfit = 2 + len(fit.histories), fit.readings.values - fit.model
        figure = Figure(figsize=(11, 1.2 + 2.6 * count), layout="constrained")
        grid = figure.add_gridspec(count, 3)
        if frames := frames_of(fit.readings, misfit):
            for row in (0, 1):
                draw_frame([figure.add_subplot(grid[row, n]) for n in range(3)], *frames, -row)
        elif fit.readings.times is not None:
            data = figure.add_subplot(grid[0, :])
            draw_records(data, figure.add_subplot(grid[1, :], sharex=data), fit.readings, misfit)
        for row, (name, history) in enumerate(fit.histories.items(), start=2):
            panel = figure.add_subplot(grid[row, :], sharex=None if frames else figure.axes[0])
            band = history.values + 2 * np.outer([-1, 1], history.std)
            panel.fill_between(history.times, *band, color="C3", alpha=0.25, lw=0, label="± 2 std")
            panel.plot(history.times, history.values, color="C3", lw=1)
            panel.set_title(
                f"{name}, resolved to {history.resolution:.3g} in time", parse_math=False
            )
            panel.set(xlabel="t")
            legend(panel)
        rows = text.fit_rows(fit)
        numbers = ";  ".join(f"{name} {rows[name]}" for name in fit.parameters)
        figure.suptitle(textwrap.fill(numbers, 150), fontsize=9, parse_math=False)
        footer(figure, fit.warnings)
        return figure
