"""Drawing pictures, and camera frames beside their model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, rms_of_known
from twoslab_fem.model.readings import Readings
from twoslab_fem.observation.film.pixels import Film, film_of


def image(panel: Any, axes: Mapping[str, Array], values: Array, **style: Any) -> Any:
    """Show values on a grid with these two axes, of which the first runs along the rows."""
    halves = [(axis[1] - axis[0]) / 2 for axis in axes.values()]
    edges = [(a[0] - h, a[-1] + h) for a, h in zip(axes.values(), halves, strict=True)]
    return panel.imshow(values, extent=np.ravel(edges), origin="lower", aspect="auto", **style)


def name_axes(panel: Any, names: list[str], title: str) -> None:
    """Name a picture and its axes, and keep its shape unless that is extreme."""
    panel.set(title=title, xlabel=names[0], ylabel=names[1])
    panel.locator_params(nbins=5)
    if 0.25 < np.ptp(panel.get_xlim()) / np.ptp(panel.get_ylim()) < 4:
        panel.set_aspect("equal")


def frames_of(readings: Readings | None, misfit: Array | None) -> tuple[Film, Array] | None:
    """Return the readings as frames on their own clock, and their misfit; or None."""
    if readings is None or misfit is None:
        return None
    times = np.zeros(len(misfit)) if readings.times is None else readings.times
    if (frames := film_of(readings.points, readings.values, times)) is None:
        return None
    film, places = frames
    misfits = np.full(film.values.shape, np.nan)
    misfits.flat[places] = misfit
    return film, misfits


def draw_frame(panels: Sequence[Any], film: Film, misfits: Array, number: int) -> None:
    """Show one frame, its model on the same scale, and the residual."""
    axes = {"xyz"[axis]: line for axis, line in zip(film.axes, film.lines, strict=True)}
    data, misfit = film.values[:, number], misfits[:, number]
    when = f", t = {film.times[number]:g}" * (len(film.times) > 1)
    warm = {"cmap": "inferno", "vmin": np.nanmin(data), "vmax": np.nanmax(data)}
    size, reach = rms_of_known(misfit), np.nanquantile(np.abs(misfit), 0.999)
    pictures = (
        (data, f"Measured{when}", warm),
        (data - misfit, f"Model{when}", warm),
        (misfit, f"Residual, rms {size:.2g}", {"cmap": "coolwarm", "vmin": -reach, "vmax": reach}),
    )
    for panel, (values, title, style) in zip(panels, pictures, strict=True):
        panel.figure.colorbar(image(panel, axes, values, **style), shrink=0.8)
        name_axes(panel, list(axes), title)
