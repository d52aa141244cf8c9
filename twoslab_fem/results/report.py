"""Drawing report.png."""

import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.model.readings import Readings
from twoslab_fem.projection.result import Evolution, Reconstruction
from twoslab_fem.results.views import View

_STYLE = {"text.usetex": False, "font.size": 9, "axes.titlesize": 10}
_MOST_DOTS = 20_000
_MATERIAL_COLOURS = matplotlib.colormaps["Pastel2"]


def draw_report(path: Path, result: Evolution, readings: Readings, views: list[View]) -> None:
    """Show the measurement, the result, the materials, and the coefficients against the cut-off."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|.*constrained_layout|Matplotlib currently")
        rod = len(views[0].axes) == 1
        figure = Figure(figsize=(11 if rod else 14, 7.5), layout="constrained")
        panels = list(figure.subplots(2, 2 if rod else 3).ravel())
        _coefficients(panels.pop(), result)
        (_rod if rod else _maps)(panels, result, readings, views)
        figure.suptitle(_headline(result), fontsize=11)
        notes = [textwrap.fill(f"Warning: {note}", 170) for note in result.warnings[:3]]
        if isinstance(result, Reconstruction):
            notes.append("The standard deviation leaves out the detail lost beyond the cut-off.")
        figure.supxlabel(
            "\n".join(notes), fontsize=8, color="firebrick" if result.warnings else "k"
        )
        figure.savefig(path, dpi=110)


def _headline(result: Evolution) -> str:
    kept = f"{result.modes_kept} modes up to the rate {result.cutoff:.4g}"
    if not isinstance(result, Reconstruction):
        return f"Forward by {result.duration:g}: {kept}"
    noise = f"{'estimated ' * result.sigma_estimated}noise {result.sigma:.2g}"
    sizes = (min(result.smallest_feature_by_material), result.smallest_feature)
    feature = " to ".join(dict.fromkeys(f"{size:.3g}" for size in sizes))
    return f"Back by {result.duration:g}: {kept}, {noise}, smallest feature {feature}"


def _title(result: Evolution) -> str:
    if isinstance(result, Reconstruction):
        return f"Recovered, t = {result.start:g}"
    return f"Evolved, t = {result.start + result.duration:g}"


def _rod(panels: list[Any], result: Evolution, readings: Readings, views: list[View]) -> None:
    (measured, state, residual), (view,) = panels, views
    x = view.axes["x"]
    _measurement(measured, result, readings)
    state.plot(x, view.temperature, color="C3", label=_title(result).split(",")[0].lower())
    if isinstance(result, Reconstruction):
        bands = [(view.unseen, "0.5", "unseen")] * result.regularised
        for size, colour, name in [*bands, (view.deviation, "C3", "standard deviations")]:
            low, high = view.temperature - 2 * size, view.temperature + 2 * size
            state.fill_between(x, low, high, color=colour, alpha=0.25, lw=0, label=f"± 2 {name}")
    if not _is_series(readings):
        rows = _shown(readings)
        state.plot(
            readings.points[rows, 0], readings.values[rows], ".", ms=1.5, label="data", zorder=1
        )
    state.set(title=_title(result), xlabel="x", ylabel="T")
    changes = np.flatnonzero(np.diff(np.nan_to_num(view.material, nan=-1)))
    for panel in [state] + [measured] * (not _is_series(readings)):
        for first, last in zip([0, *changes], [*changes, len(x) - 1], strict=True):
            if not np.isnan(material := view.material[last]):
                panel.axvspan(x[first], x[last], color=_colour(material), alpha=0.5, lw=0, zorder=0)
    _legend(state, result)
    _residual(residual, result, readings)


def _maps(panels: list[Any], result: Evolution, readings: Readings, views: list[View]) -> None:
    measured, state, deviation, materials, last = panels
    _measurement(measured, result, readings)
    _map(state, views[0], views[0].temperature, _title(result), "inferno")
    if not isinstance(result, Reconstruction):
        deviation.set_visible(False)
    elif result.regularised:
        size = np.hypot(views[0].deviation, views[0].unseen)
        _map(deviation, views[0], size, "Standard deviation, with the unseen part", "viridis")
    else:
        _map(deviation, views[0], views[0].deviation, "Standard deviation", "viridis")
    side = views[-1]
    colours = _colour(np.nan_to_num(side.material))
    colours[..., 3] = ~np.isnan(side.material)
    materials.pcolormesh(*side.axes.values(), colours.swapaxes(0, 1))
    _frame(materials, list(side.axes), f"Materials{side.caption}")
    _legend(materials, result)
    if views[1:]:
        _map(last, side, side.temperature, _title(result), "inferno")
    else:
        _residual(last, result, readings)


def _map(panel: Any, view: View, values: Array, title: str, colours: str) -> None:
    image = panel.pcolormesh(*view.axes.values(), values.T, cmap=colours)
    panel.figure.colorbar(image, shrink=0.8)
    present = np.unique(view.material[~np.isnan(view.material)])
    for material in present[1:12]:
        inside = np.where(np.isnan(view.material), np.nan, view.material == material)
        panel.contour(*view.axes.values(), inside.T, [0.5], colors="w", linewidths=0.6)
    _frame(panel, list(view.axes), title + view.caption)


def _frame(panel: Any, names: list[str], title: str) -> None:
    panel.set(title=title, xlabel=names[0], ylabel=names[1])
    panel.locator_params(nbins=5)
    if 0.25 < np.ptp(panel.get_xlim()) / np.ptp(panel.get_ylim()) < 4:
        panel.set_aspect("equal")


def _colour(material: Any) -> Any:
    return _MATERIAL_COLOURS(np.asarray(material, int) % _MATERIAL_COLOURS.N)


def _legend(panel: Any, result: Evolution) -> None:
    handles, texts = panel.get_legend_handles_labels()
    labels = result.modes.body.labels[: _MATERIAL_COLOURS.N]
    handles += [Patch(color=_colour(n)) for n in range(len(labels))]
    legend = panel.legend(handles, ["."] * len(handles), fontsize=8, loc="best")
    # The user's names stay plain text: a leading underscore would hide one, and $ start a formula.
    for text, label in zip(legend.get_texts(), texts + labels, strict=True):
        text.set(text=" ".join(label.split())[:40], parse_math=False)


def _is_series(readings: Readings) -> bool:
    return readings.times is not None and np.ptp(readings.times) > 0


def _shown(readings: Readings) -> Array:
    count = len(readings.values)
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_DOTS])


def _measurement(panel: Any, result: Evolution, readings: Readings) -> None:
    title = "Measured" if isinstance(result, Reconstruction) else "Given"
    _dots(panel, readings, readings.values, title, "inferno")


def _residual(panel: Any, result: Evolution, readings: Readings) -> None:
    if isinstance(result, Reconstruction) and result._misfit is not None:
        _dots(panel, readings, result._misfit, f"Residual, rms {result.residual:.2g}", "coolwarm")
    else:
        panel.set_visible(False)


def _dots(panel: Any, readings: Readings, values: Array, title: str, colours: str) -> None:
    """Plot a value per reading: against time, along a rod, or on the plane that shows most."""
    rows = _shown(readings)
    points, values = readings.points[rows], values[rows]
    if _is_series(readings):
        sensor = group_rows(points)[1]
        panel.scatter(
            readings.times[rows], values, s=3, c=sensor % 10, cmap="tab10", vmin=0, vmax=10
        )
        panel.set(title=f"{title}, by sensor", xlabel="t", ylabel="T")
    elif points.shape[1] == 1:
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
    rates, end = result.modes.eigenvalues, result.start + result.duration
    if isinstance(result, Reconstruction):
        data, noise = result._picard
        series = [("data", ".", data), ("noise level", "-", noise)]
        series.append(("recovered", "o", np.abs(result._free)))
    else:
        series = [("given", ".", np.abs(result.coefficients(result.start)))]
        series.append(("evolved", "o", np.abs(result.coefficients(end))))
    top = max(max(values.max() for *_, values in series), 1e-100)
    for label, style, values in series:
        values = np.maximum(values, 1e-16 * top)
        panel.semilogy(
            rates[: len(values)],
            values,
            style,
            label=label,
            ms=4,
            mfc="none" if style == "o" else None,
        )
    if isinstance(result, Reconstruction):
        panel.set_ylim(bottom=max(noise.min() / 100, 1e-17 * top))
    panel.axvline(result.cutoff, color="k", ls="--", label="cut-off")
    panel.set(title="Modal coefficients", xlabel="decay rate", ylabel="size")
    panel.legend(fontsize=8)
