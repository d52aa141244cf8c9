"""Drawing report.png."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from twoslab_fem.arrays import Array
from twoslab_fem.basis.modes import count_up_to
from twoslab_fem.diagnostics.figures import Diagnostics
from twoslab_fem.model.readings import Readings, thermometers
from twoslab_fem.observation.film.pixels import Film
from twoslab_fem.projection.replay import is_record
from twoslab_fem.results.fields import ModalField, SteppedField
from twoslab_fem.results.images import draw_frame, frames_of, image, name_axes
from twoslab_fem.results.outcome import Outcome
from twoslab_fem.results.records import draw_records, footer, legend, styled
from twoslab_fem.results.views import View

_MOST_DOTS, _CURVE_TIMES = 20_000, 16
# In inches: a line of text, and the room for labels round a panel and between two side by side.
_LINE, _BESIDE, _BETWEEN, _OVER, _UNDER = 0.17, 0.9, 1.05, 0.45, 0.55
_MATERIAL_COLOURS = matplotlib.colormaps["Pastel2"]


def draw_report(result: Outcome, views: list[View]) -> Figure:
    """Show the measurement, the result, the materials, and the coefficients against the cut-off."""
    with styled():
        rod = len(views[0].axes) == 1
        frames = None if rod else frames_of(result.readings, result.misfit)
        temperature = result.sampler.temperature
        has_body_maps = isinstance(temperature, ModalField | SteppedField)
        columns = 2 if rod else 4 if frames and has_body_maps else 3
        figure = Figure(figsize=(5 + 3 * columns, 7.5))
        panels = _panels(figure, columns, result)
        if frames:
            draw_frame(panels[:3], *frames, 0 if isinstance(result, Diagnostics) else -1)
        if isinstance(temperature, ModalField):
            _coefficients(panels.pop(3 if frames else -1), result, temperature)
        elif isinstance(temperature, SteppedField):
            _extremes(panels.pop(3 if frames else -1), result, temperature)
        if rod:
            _rod(panels, result, views)
        elif not frames:
            _scattered(panels, result, views)
        elif has_body_maps:
            _maps(panels[3:], result, views)
        else:
            _maps(panels[3:5], result, views)
            _pixel(panels[5], result, views[0], frames[0])
        return figure


def _panels(figure: Figure, columns: int, result: Outcome) -> list[Any]:
    """Lay out two rows between the headline and the warnings.

    The margins are fixed, since a layout engine takes longer than all the drawing.
    """
    (width, height), headline = figure.get_size_inches(), _headline(result)
    readings = result.readings
    has_second_scale = readings is not None and readings.is_flux.any()
    figure.suptitle(headline, fontsize=11, y=1 - _LINE / 2 / height)
    above, below = headline.count("\n") + 1, footer(figure, result.warnings)
    left, right = _BESIDE / width, 1 - _BESIDE / 2 / width
    bottom, top = (_UNDER + below * _LINE) / height, 1 - (_OVER + above * _LINE) / height
    panel = np.array([right - left, top - bottom]) * (width, height)
    gaps = np.array([_BETWEEN + has_second_scale * _BESIDE, _UNDER + _OVER / 2])
    wspace, hspace = gaps * (columns, 2) / (panel - gaps * (columns - 1, 1))
    figure.subplots_adjust(left, bottom, right, top, wspace, hspace)
    return list(figure.subplots(2, columns).ravel())


def _headline(result: Outcome) -> str:
    kept = f"{result.modes_kept} modes up to the rate {result.cutoff:.4g}"
    if not isinstance(result, Diagnostics):
        how = kept if result.steps is None else f"{result.steps} time steps"
        return f"Forward by {result.duration:g}: {how}"
    noise = f"{'estimated ' * result.sigma_estimated}noise {result.sigma:.2g}"
    sizes = (min(result.smallest_feature_by_material), max(result.smallest_feature_by_material))
    feature = " to ".join(dict.fromkeys(f"{size:.3g}" for size in sizes))
    text = f"Back by {result.duration:g}: {kept}, {noise}, smallest feature {feature}"
    if result.iterations is not None:
        text += f"; {result.iterations} iterations changed it by {result.nonlinearity:.2g} rms"
    if check := result.holdout:
        text += f"\nHold-out error {check}"
    return text


def _title(result: Outcome) -> str:
    if isinstance(result, Diagnostics):
        return f"Recovered, t = {result.start:g}"
    return f"Evolved, t = {result.start + result.duration:g}"


def _rod(panels: list[Any], result: Outcome, views: list[View]) -> None:
    (measured, state, residual), (view,), readings = panels, views, result.readings
    x = view.axes["x"]
    _readings(measured, residual, result)
    state.plot(x, view.temperature, color="C3", label=_title(result).split(",")[0].lower())
    for size, alpha, name in ((view.error, 0.18, "T_error"), (view.deviation, 0.3, "T_std")):
        if size is not None:
            low, high = view.temperature - 2 * size, view.temperature + 2 * size
            state.fill_between(x, low, high, color="C3", alpha=alpha, lw=0, label=f"± 2 {name}")
    if readings is not None and not readings.is_flux.all():
        readings = thermometers(readings)
        rows = _shown(readings)
        which = "first" if isinstance(result, Diagnostics) else "last"
        if is_record(readings):
            time = readings.times.min() if which == "first" else readings.times.max()
            rows = np.flatnonzero(readings.times == time)[:_MOST_DOTS]
        dots = {"ms": 1.5 if len(rows) > 50 else 6, "zorder": 1}
        label = f"{which} readings" if is_record(readings) else "data"
        state.plot(readings.points[rows, 0], readings.values[rows], ".", label=label, **dots)
    state.set(title=_title(result), xlabel="x", ylabel="T")
    state.locator_params("x", nbins=6)
    changes = np.flatnonzero(np.diff(np.nan_to_num(view.material, nan=-1)))
    for panel in [state] + [measured] * (not is_record(readings)):
        for first, last in zip([0, *changes], [*changes, len(x) - 1], strict=True):
            if not np.isnan(material := view.material[last]):
                panel.axvspan(x[first], x[last], color=_colour(material), alpha=0.5, lw=0, zorder=0)
    _legend(state, result)


def _scattered(panels: list[Any], result: Outcome, views: list[View]) -> None:
    """The last panel takes the residual, or else a solid's second cut."""
    has_residual = is_record(result.readings) or not views[1:]
    _readings(panels[0], panels[-1] if has_residual else None, result)
    _maps(panels[1 : 5 - has_residual], result, views)


def _maps(panels: list[Any], result: Outcome, views: list[View]) -> None:
    """Show the result and its error; and with more panels, the materials and a second cut."""
    state, error, *others = panels
    _map(state, views[0], views[0].temperature, _title(result), "inferno")
    if views[0].error is None:
        error.set_visible(False)
    else:
        _map(error, views[0], views[0].error, "T_error", "viridis")
    if not others:
        return
    side, materials = views[-1], others[0]
    colours = _colour(np.nan_to_num(side.material))
    colours[..., 3] = ~np.isnan(side.material)
    image(materials, side.axes, colours.swapaxes(0, 1))
    name_axes(materials, list(side.axes), f"Materials{side.caption}")
    _legend(materials, result)
    if others[1:] and views[1:]:
        _map(others[1], side, side.temperature, _title(result), "inferno")
    elif others[1:]:
        others[1].set_visible(False)


def _pixel(panel: Any, result: Outcome, view: View, film: Film) -> None:
    """Follow the pixel that has changed most, from the start through the frames."""
    changes = np.abs(view.temperature.T - film.values[:, 0])
    row, column = np.unravel_index(np.nanargmax(changes), changes.shape)
    point = film.points[[row * changes.shape[1] + column]]
    elapsed = result.duration * np.linspace(0, 1, _CURVE_TIMES) ** 2
    curve = [result.sampler.columns(point, time, ["T"])[0][0] for time in elapsed]
    times = film.times if is_record(result.readings) else [result.start + result.duration]
    assert view.error is not None
    panel.plot(result.start + elapsed, curve, color="C3", label="recovered")
    panel.errorbar(
        result.start,
        curve[0],
        2 * view.error[column, row],
        color="C3",
        capsize=3,
        label="± 2 T_error",
    )
    panel.plot(times, film.values[row, :, column], "k.", label="measured")
    place = ", ".join(f"{value:.3g}" for value in point[0])
    panel.set(title=f"The pixel that changed most, at {place}", xlabel="t", ylabel="T")
    legend(panel)


def _map(panel: Any, view: View, values: Array, title: str, colours: str) -> None:
    panel.figure.colorbar(image(panel, view.axes, values.T, cmap=colours), shrink=0.8)
    present = np.unique(view.material[~np.isnan(view.material)])
    for material in present[1:12]:
        inside = np.where(np.isnan(view.material), np.nan, view.material == material)
        panel.contour(*view.axes.values(), inside.T, [0.5], colors="w", linewidths=0.6)
    name_axes(panel, list(view.axes), title + view.caption)


def _colour(material: Any) -> Any:
    return _MATERIAL_COLOURS(np.asarray(material, int) % _MATERIAL_COLOURS.N)


def _legend(panel: Any, result: Outcome) -> None:
    labels = result.sampler.modes.body.labels[: _MATERIAL_COLOURS.N]
    legend(panel, [Patch(color=_colour(n)) for n in range(len(labels))], labels)


def _shown(readings: Readings) -> Array:
    """Choose some of the thermometers' readings."""
    return np.sort(
        np.random.default_rng(0).permutation(np.flatnonzero(~readings.is_flux))[:_MOST_DOTS]
    )


def _readings(data: Any, residual: Any, result: Outcome) -> None:
    """Show the readings on one panel, and their residual on another if there is one."""
    readings, is_backward = result.readings, isinstance(result, Diagnostics)
    misfit = result.misfit
    if readings is not None and misfit is not None and is_record(readings):
        return draw_records(data, residual, readings, misfit)
    readings = None if readings is None or readings.is_flux.all() else readings
    if readings is None:
        data.set_visible(False)
    else:
        _dots(data, readings, readings.values, "Measured" if is_backward else "Given", "inferno")
    if residual is not None and readings is not None and misfit is not None:
        _dots(residual, readings, misfit, f"Residual, rms {result.residual:.2g}", "coolwarm")
    elif residual is not None:
        residual.set_visible(False)
    return None


def _dots(panel: Any, readings: Readings, values: Array, title: str, colours: str) -> None:
    """Plot a value per reading: along a rod, or on the plane that shows most."""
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
        name_axes(panel, ["xyz"[axis] for axis in axes], title)


def _extremes(panel: Any, result: Outcome, temperature: SteppedField) -> None:
    elapsed, coldest, hottest = temperature.extremes
    panel.plot(result.start + elapsed, hottest, color="C3", label="hottest")
    panel.plot(result.start + elapsed, coldest, color="C0", label="coldest")
    panel.set(title="The body's temperatures, step by step", xlabel="t", ylabel="T")
    legend(panel)


def _coefficients(panel: Any, result: Outcome, temperature: ModalField) -> None:
    rates, trajectory = temperature.modes.eigenvalues, temperature.trajectory
    if temperature.picard is not None:
        data, noise = temperature.picard
        # A record's discrepancy is not told by mode.
        label = "noise" if is_record(result.readings) else "noise and model error"
        series = [("data", ".", data), (label, "-", noise)]
        series.append(
            (
                "recovered",
                "o",
                np.abs(trajectory.start.free[: count_up_to(rates, result.cutoff)]),
            )
        )
    else:
        states = trajectory.states(np.array([0, result.duration]))
        first, last = np.abs(states[:, : len(rates)])
        series = [("given", ".", first), ("evolved", "o", last)]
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
    if temperature.picard is not None:
        panel.set_ylim(bottom=max(noise[:shown].min() / 100, 1e-17 * top), top=10 * top)
    # Powers set as formulas would take longer to lay out than all the rest.
    panel.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    panel.yaxis.set_minor_locator(NullLocator())
    panel.axvline(result.cutoff, color="k", ls="--", label="cut-off")
    panel.set(title="Modal coefficients", xlabel="decay rate", ylabel="size")
    panel.legend(fontsize=8, loc="upper right")
