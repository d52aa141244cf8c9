"""Drawing report.png."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from twoslab_fem.arrays import Array
from twoslab_fem.model.readings import Readings
from twoslab_fem.modes import count_up_to
from twoslab_fem.projection.replay import is_record
from twoslab_fem.results.evolution import Evolution, Reconstruction
from twoslab_fem.results.records import draw_records, footer, legend, styled
from twoslab_fem.results.views import View

_MOST_DOTS = 20_000
_MATERIAL_COLOURS = matplotlib.colormaps["Pastel2"]


def draw_report(result: Evolution, views: list[View]) -> Figure:
    """Show the measurement, the result, the materials, and the coefficients against the cut-off."""
    with styled():
        rod = len(views[0].axes) == 1
        figure = Figure(figsize=(11 if rod else 14, 7.5), layout="constrained")
        panels = list(figure.subplots(2, 2 if rod else 3).ravel())
        _coefficients(panels.pop(), result)
        (_rod if rod else _maps)(panels, result, views)
        figure.suptitle(_headline(result), fontsize=11)
        footer(figure, result.warnings)
        return figure


def _headline(result: Evolution) -> str:
    kept = f"{result.modes_kept} modes up to the rate {result.cutoff:.4g}"
    if not isinstance(result, Reconstruction):
        return f"Forward by {result.duration:g}: {kept}"
    noise = f"{'estimated ' * result.sigma_estimated}noise {result.sigma:.2g}"
    sizes = (min(result.smallest_feature_by_material), result.smallest_feature)
    feature = " to ".join(dict.fromkeys(f"{size:.3g}" for size in sizes))
    text = f"Back by {result.duration:g}: {kept}, {noise}, smallest feature {feature}"
    if check := result.holdout:
        text += f"\nHold-out error {check}"
    return text


def _title(result: Evolution) -> str:
    if isinstance(result, Reconstruction):
        return f"Recovered, t = {result.start:g}"
    return f"Evolved, t = {result.start + result.duration:g}"


def _rod(panels: list[Any], result: Evolution, views: list[View]) -> None:
    (measured, state, residual), (view,), readings = panels, views, result.workings.readings
    x = view.axes["x"]
    _readings(measured, residual, result)
    state.plot(x, view.temperature, color="C3", label=_title(result).split(",")[0].lower())
    for size, alpha, name in ((view.error, 0.18, "T_error"), (view.deviation, 0.3, "T_std")):
        if size is not None:
            low, high = view.temperature - 2 * size, view.temperature + 2 * size
            state.fill_between(x, low, high, color="C3", alpha=alpha, lw=0, label=f"± 2 {name}")
    if readings is not None:
        rows = _shown(readings)
        which = "first" if isinstance(result, Reconstruction) else "last"
        if is_record(readings):
            time = readings.times.min() if which == "first" else readings.times.max()
            rows = np.flatnonzero(readings.times == time)[:_MOST_DOTS]
        dots = {"ms": 1.5 if len(rows) > 50 else 6, "zorder": 1}
        label = f"{which} readings" if is_record(readings) else "data"
        state.plot(readings.points[rows, 0], readings.values[rows], ".", label=label, **dots)
    state.set(title=_title(result), xlabel="x", ylabel="T")
    changes = np.flatnonzero(np.diff(np.nan_to_num(view.material, nan=-1)))
    for panel in [state] + [measured] * (not is_record(readings)):
        for first, last in zip([0, *changes], [*changes, len(x) - 1], strict=True):
            if not np.isnan(material := view.material[last]):
                panel.axvspan(x[first], x[last], color=_colour(material), alpha=0.5, lw=0, zorder=0)
    _legend(state, result)


def _maps(panels: list[Any], result: Evolution, views: list[View]) -> None:
    measured, state, error, materials, last = panels
    series = is_record(result.workings.readings)
    _readings(measured, last if series or not views[1:] else None, result)
    _map(state, views[0], views[0].temperature, _title(result), "inferno")
    if views[0].error is None:
        error.set_visible(False)
    else:
        _map(error, views[0], views[0].error, "T_error", "viridis")
    side = views[-1]
    colours = _colour(np.nan_to_num(side.material))
    colours[..., 3] = ~np.isnan(side.material)
    _image(materials, side, colours.swapaxes(0, 1))
    _frame(materials, list(side.axes), f"Materials{side.caption}")
    _legend(materials, result)
    if views[1:] and not series:
        _map(last, side, side.temperature, _title(result), "inferno")


def _map(panel: Any, view: View, values: Array, title: str, colours: str) -> None:
    image = _image(panel, view, values.T, cmap=colours)
    panel.figure.colorbar(image, shrink=0.8)
    present = np.unique(view.material[~np.isnan(view.material)])
    for material in present[1:12]:
        inside = np.where(np.isnan(view.material), np.nan, view.material == material)
        panel.contour(*view.axes.values(), inside.T, [0.5], colors="w", linewidths=0.6)
    _frame(panel, list(view.axes), title + view.caption)


def _image(panel: Any, view: View, values: Array, **style: Any) -> Any:
    halves = [(axis[1] - axis[0]) / 2 for axis in view.axes.values()]
    edges = [(a[0] - h, a[-1] + h) for a, h in zip(view.axes.values(), halves, strict=True)]
    return panel.imshow(values, extent=np.ravel(edges), origin="lower", aspect="auto", **style)


def _frame(panel: Any, names: list[str], title: str) -> None:
    panel.set(title=title, xlabel=names[0], ylabel=names[1])
    panel.locator_params(nbins=5)
    if 0.25 < np.ptp(panel.get_xlim()) / np.ptp(panel.get_ylim()) < 4:
        panel.set_aspect("equal")


def _colour(material: Any) -> Any:
    return _MATERIAL_COLOURS(np.asarray(material, int) % _MATERIAL_COLOURS.N)


def _legend(panel: Any, result: Evolution) -> None:
    labels = result.workings.modes.body.labels[: _MATERIAL_COLOURS.N]
    legend(panel, [Patch(color=_colour(n)) for n in range(len(labels))], labels)


def _shown(readings: Readings) -> Array:
    count = len(readings.values)
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_DOTS])


def _readings(data: Any, residual: Any, result: Evolution) -> None:
    """Show the readings on one panel, and their residual on another if there is one."""
    readings, verdict = result.workings.readings, result.workings.verdict
    misfit = result.workings.misfit
    if readings is not None and misfit is not None and is_record(readings):
        return draw_records(data, residual, readings, misfit)
    if readings is None:
        data.set_visible(False)
    else:
        _dots(data, readings, readings.values, "Measured" if verdict else "Given", "inferno")
    if residual is not None and readings is not None and misfit is not None:
        _dots(residual, readings, misfit, f"Residual, rms {result.residual:.2g}", "coolwarm")
    elif residual is not None:
        residual.set_visible(False)
    return None


def _dots(panel: Any, readings: Readings, values: Array, title: str, colours: str) -> None:
    """Plot a value per reading: along a rod, as a frame, or on the plane that shows most."""
    (x, column), (y, row) = (np.unique(readings.points[:, n], return_inverse=True) for n in (0, -1))
    steps = [np.diff(axis) for axis in (x, y)]
    even = all(len(step) and np.ptp(step) < 1e-3 * step[0] for step in steps)
    if readings.points.shape[1] == 2 and even and len(x) * len(y) < 2 * len(values):
        picture = np.full((len(y), len(x)), np.nan)
        picture[row, column] = values
        view = View({"x": x, "y": y}, "", picture, picture)
        panel.figure.colorbar(_image(panel, view, picture, cmap=colours), shrink=0.8)
        _frame(panel, ["x", "y"], title)
        return
    rows = _shown(readings)
    points, values = readings.points[rows], values[rows]
    if points.shape[1] == 1:
        panel.plot(points[:, 0], values, ".", ms=3)
        panel.set(title=title, xlabel="x", ylabel="T")
    else:
        axes = np.sort(np.argsort(-np.ptp(points, axis=0), kind="stable")[:2])
        order = (
            np.argsort(np.abs(values - np.median(values))) if points.shape[1] > 2 else slice(None)
        )
        size = np.clip(60_000 / len(points), 4, 40)
        dots = panel.scatter(
            *points[order][:, axes].T, s=size, c=values[order], marker="s", cmap=colours, lw=0
        )
        panel.figure.colorbar(dots, shrink=0.8)
        panel.margins(0.01)
        _frame(panel, ["xyz"[axis] for axis in axes], title)


def _coefficients(panel: Any, result: Evolution) -> None:
    rates, end = result.workings.modes.eigenvalues, result.start + result.duration
    if verdict := result.workings.verdict:
        data, noise = verdict.picard
        # A record's discrepancy is not told by mode.
        label = "noise" if is_record(result.workings.readings) else "noise and model error"
        series = [("data", ".", data), (label, "-", noise)]
        series.append(
            (
                "recovered",
                "o",
                np.abs(result.workings.trajectory.start.free[: count_up_to(rates, result.cutoff)]),
            )
        )
    else:
        series = [("given", ".", np.abs(result.coefficients(result.start)))]
        series.append(("evolved", "o", np.abs(result.coefficients(end))))
    # Modes that have long decayed would squeeze the rest into a corner.
    shown = max(count_up_to(rates, 4 * result.cutoff), 8)
    series = [(label, style, values[:shown]) for label, style, values in series]
    top = max(max(values.max(initial=0) for *_, values in series), 1e-100)
    for label, style, values in series:
        values = np.maximum(values, 1e-16 * top)
        panel.semilogy(
            rates[: len(values)],
            values,
            style,
            label=label,
            ms=4 if len(rates) < 1000 else 1,
            mfc="none" if style == "o" else None,
        )
    if verdict:
        panel.set_ylim(bottom=max(noise.min() / 100, 1e-17 * top), top=10 * top)
    # Powers set as formulas would take longer to lay out than all the rest.
    panel.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    panel.yaxis.set_minor_locator(NullLocator())
    panel.axvline(result.cutoff, color="k", ls="--", label="cut-off")
    panel.set(title="Modal coefficients", xlabel="decay rate", ylabel="size")
    panel.legend(fontsize=8, loc="upper right")
