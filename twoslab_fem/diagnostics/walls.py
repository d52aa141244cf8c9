"""Whether heat crosses a wall that the case calls insulated, by the frames' slope there."""

from collections.abc import Iterator

import numpy as np
import scipy

from twoslab_fem.arrays import Array
from twoslab_fem.errors import Caveat
from twoslab_fem.model.body import Body
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.stack import WALL_NAMES, Stack, diffusivities, wall_of
from twoslab_fem.model.wall import Wall
from twoslab_fem.observation.film.pixels import Film, film_of
from twoslab_fem.observation.measured import Measured

# Slopes are averaged along the wall over so many pixels, as a Gaussian's deviation.
_SMOOTHED = 2.0
# The slope at the wall must have this part of the mean square of that two pixels further in.
_UNDIMINISHED = 0.25
# It must also pass this many times what noise and curvature give on nine lines in ten.
_ABOVE_NOISE = 3.0
# Heat that has spread over so many pixels has levelled out at a wall, on their scale.
_SPREAD = 1.5
# The frame's edge is at the wall if they are within this part of a pixel.
_AT_WALL = 0.6


def crossed_walls(body: Stack, film: Film, is_wrong: bool) -> list[str]:
    """Name the insulated walls at which the frames do not level out.

    A slope may also be a background, or one of the start's that has had no time to level out. So
    those count only if the model `is_wrong` for other reasons.
    """
    first, names = film.values[:, 0], []
    pictures = [first, first - film.values[:, -1]][: len(film.times)]
    for along, axis in enumerate(film.axes):
        pitch, gaps = film.pitch[along], np.abs(body.bounds[axis] - film.edges[axis])
        has_spread = diffusivities(body)[:, axis].min() * film.times[0] > (_SPREAD * pitch) ** 2
        tried = pictures if is_wrong else pictures[-1:] if has_spread else []
        slopes = np.any(
            [_sloping(picture if along else picture.T) for picture in tried] or [[False, False]],
            axis=0,
        )
        for name, gap, is_sloping in zip(WALL_NAMES[axis], gaps, slopes, strict=True):
            if is_sloping and gap < _AT_WALL * pitch and wall_of(body, name) == Wall():
                names.append(name)
    return names


def wall_warning(body: Stack, film: Film, is_wrong: bool) -> Iterator[Caveat]:
    """Warn of any `crossed_walls`."""
    if names := crossed_walls(body, film, is_wrong):
        yield Caveat(
            "crossed wall",
            "the pixels show heat crossing walls that the case calls insulated "
            f"({', '.join(names)}). If the body goes on beyond the frame, write open = true "
            f"under [wall.{names[0]}], and under each other such wall",
        )


def crossings(body: Stack | Body, measured: Measured, is_wrong: bool) -> Iterator[Caveat]:
    """Give the `wall_warning` for the data of any route, if they are frames on layers."""
    if isinstance(body, Stack) and body.shape == "slab" and (readings := measured.readings):
        points = in_dimension(readings.points, body.dimension)
        frames = film_of(points, readings.values, measured.elapsed)
        if frames and (frames[0].normal is None) == (body.dimension == 2):
            yield from wall_warning(body, frames[0], is_wrong)


def _sloping(lines: Array) -> list[bool]:
    """Tell whether a picture's slope lasts to its first line's edge, and to its last one's."""
    noise, answers = np.quantile(_energy(np.diff(lines, 3, axis=0)), 0.9), []
    for from_edge in (lines, lines[::-1]):
        outer, inner = np.diff(from_edge[:3], axis=0)
        at_wall, further_in = _energy(np.array([2 * outer - inner, inner]))
        answers.append(at_wall > max(_UNDIMINISHED * further_in, _ABOVE_NOISE * noise))
    return answers


def _energy(lines: Array) -> Array:
    """Return the mean square of each line, smoothed along itself. What was not seen counts as 0."""
    waves = scipy.fft.dct(np.nan_to_num(lines), norm="ortho")
    wavenumbers = np.pi * np.arange(waves.shape[1]) / waves.shape[1]
    return np.mean(waves**2 * np.exp(-((_SMOOTHED * wavenumbers) ** 2)), axis=1)
