"""Frames set in a body: the waves that they can hold, and their data less the loads' response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.analytic.face import Face
from twoslab_fem.inference.completion import Transform, Window
from twoslab_fem.inference.terms import FLAT
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.stack import Stack, diffusivities
from twoslab_fem.observation.film.domain import MARGIN, Domain, Loads, bounds_round
from twoslab_fem.observation.film.pixels import Film, Rows, with_nearest
from twoslab_fem.observation.film.spectrum import LEAST_WAVES, noise_and_band
from twoslab_fem.observation.film.terms import Scales, Terms, band_ends

# No start is left in a wave that has decayed by more than this λ × lag.
_LAST_EXPONENT = 16
# A margin spans at least so many of the shortest half waves, in which a slope can level out.
_LEAST_MARGIN = 8
# However wide the margins, there are no more waves than this for each pixel, unless they are few.
WAVES_PER_PIXEL, FEW_WAVES = 1.5, 30_000
# In layers each wave is tabulated along the frame. So many entries take 200 MB.
_MOST_ENTRIES = 25_000_000
# Modes in depth are kept to this λ × the first frame's time, but no more than so many.
_DEPTH_REACH, _MOST_DEPTHS = 60, 150
# The part of its rate that a band spans while the model is learnt, and when it is used.
_COARSE, _FINE = 0.08, 0.01
# The least noise, as a part of the frames' variation. Below it the covariances lose their digits.
_LEAST_NOISE = 1e-5


@dataclass(frozen=True, eq=False)
class Layout:
    """What stays the same while a body's numbers change a little, or frames are hidden.

    Attributes:
        margins: Round the frames, along each of the body's axes.
        face: The waves.
        is_cut_short: Whether there are fewer than the frames call for.
        depths: The number of modes in depth.
        offset: A level that is taken from the frames, if it never decays.
    """

    margins: Array
    face: Face
    is_cut_short: bool
    depths: int
    offset: float
    scales: Scales


class Scene:
    """The linear problem of some frames.

    Attributes:
        domain: The body within the margins.
        face: Its waves.
        root: The root of each column's weight. Frames and waves are multiplied by it.
        window: The waves at the pixels.
        frames: The rows, less the loads and the offset; zero where they were not seen.
        samples: The times of the rows.
    """

    def __init__(self, body: Stack, film: Film, drive: Drive, layout: Layout | None = None) -> None:
        self.body, self.film, self.drive, self.rows = body, film, drive, Rows(film.times)
        self.loads = Loads(body, drive)
        free = self.rows.means(film.values - self.response(film.times))
        is_seen = ~np.isnan(free)
        self.layout = layout or _layout(body, film, with_nearest(free, is_seen), is_seen)
        self.domain = Domain.of(body, bounds_round(body, film.edges, self.layout.margins))
        self.face = (
            Face(self.domain.stack, film.normal, layout.face) if layout else self.layout.face
        )
        corner, bounds = self.domain.bounds[:, 0], self.domain.bounds[film.axes]
        along, across = (line - low for line, low in zip(film.lines, bounds[:, 0], strict=True))
        self.root = self.face.weights(along) ** 0.5
        waves = self.waves(along, across, self.root[:, None])
        self.window = Window(waves, is_seen, np.ptp(bounds, axis=1) / film.pitch)
        self.frames = np.where(is_seen, free - self.layout.offset, 0) * self.root
        self.samples = self.rows.samples(
            0 if film.normal is None else film.plane - corner[film.normal]
        )

    def response(self, times: Array) -> Array | float:
        """Return the response to the loads at the pixels, as frames."""
        if not self.loads:
            return 0.0
        across, along = self.film.lines[::-1]
        values = self.loads.values(self.film.points, times)
        return values.reshape(len(times), len(across), len(along)).swapaxes(0, 1)

    def waves(self, along: Array, across: Array, factor: Array | float = 1.0) -> Transform:
        """Return the transform to a grid in the domain's own coordinates."""
        return Transform(self.face.along(along) * factor, self.face.across(across), self.face.index)

    @cached_property
    def coarse(self) -> Terms:
        """The terms in wide bands."""
        return self._terms(_COARSE)

    @cached_property
    def fine(self) -> Terms:
        """The terms in narrow bands."""
        return self._terms(_FINE)

    @property
    def share(self) -> float:
        """The part of the domain's face that was seen."""
        return min(self.window.is_seen.sum() / len(self.rows.counts) / self.window.pixels, 1.0)

    @property
    def least_noise(self) -> float:
        """The smallest noise that a reading is given, if none is stated."""
        return _LEAST_NOISE * self.layout.scales.variation

    @cached_property
    def pads(self) -> Array:
        """The whole pixels in the margins: at the low and the high end, along and across."""
        film = self.film
        sizes = np.abs(self.domain.bounds - film.edges)[film.axes] / film.pitch[:, None]
        outside = (self.domain.bounds - film.edges)[film.axes] * [-1, 1] > 0
        return np.where(outside, np.rint(sizes), 0).astype(int)

    @cached_property
    def grid(self) -> list[Array]:
        """The lines of pixels over the whole domain, in its own coordinates."""
        film, lines = self.film, []
        corner = self.domain.bounds[film.axes, 0]
        for line, pitch, pads, low in zip(film.lines, film.pitch, self.pads, corner, strict=True):
            ends = line[[0, -1]] + pitch * pads * [-1, 1]
            lines.append(np.pad(line, pads, "linear_ramp", end_values=ends) - low)
        return lines

    @cached_property
    def grid_waves(self) -> Transform:
        """The transform to that grid."""
        return self.waves(*self.grid)

    def first_guess(self, frames: Array) -> Array:
        """Return the coefficients of some rows, completed by the nearest values seen."""
        frames = with_nearest(frames / self.root, self.window.is_seen)
        frames = np.pad(frames, [self.pads[1], (0, 0), self.pads[0]], "edge")
        moments = self.grid_waves.moments(frames * self.face.weights(self.grid[0]))
        return moments / self.window.pixels

    def _terms(self, width: float) -> Terms:
        ends, layout = band_ends(len(self.face.rates), width), self.layout
        return Terms(self.face, ends, layout.depths, layout.scales, self.samples)


def _layout(body: Stack, film: Film, frames: Array, is_seen: Array) -> Layout:
    noise, band = noise_and_band(frames, is_seen)
    lag, last = film.times[0], film.times[-1]
    first = max(lag, np.diff(film.times[:2]).max(initial=0))
    wanted = _wavenumbers(body, film, band)
    margins = _margins(body, film, wanted, last if film.normal is None else last + first)
    domain = Domain.of(body, bounds_round(body, film.edges, margins))
    part = _affordable(domain, film, wanted)
    face = Face(domain.stack, film.normal, part * wanted)
    slowest = face.depth(face.rates[:1], 1).rates[0, 0]
    offset = 0.0 if slowest else float(frames.mean())
    variation = max(float(np.std(frames)), 1e-9 * float(np.abs(frames).max()), 1e-100)
    scales = Scales(
        variation=variation,
        level=float(np.hypot(frames[:, 0].mean() - offset, FLAT * variation)),
        noise=max(noise, _LEAST_NOISE * variation),
        lag=lag,
        first=first,
        last=last,
        has_loss=any(layer.material.loss_coefficient for layer in body.layers),
    )
    depths = min(face.count_in_depth(_DEPTH_REACH / first), _MOST_DEPTHS)
    return Layout(margins, face, part < 1, depths, offset, scales)


def _wavenumbers(body: Stack, film: Film, band: float) -> Array:
    """Return the highest that matter, along and across. A sequence needs its errors' too."""
    shown = band * np.pi / film.pitch
    if len(film.times) > 1:
        return shown
    surviving = np.sqrt(_LAST_EXPONENT / film.times[0] / diffusivities(body).min(axis=0)[film.axes])
    smallest = LEAST_WAVES * np.pi / np.ptp(film.edges[film.axes], axis=1).min()
    return np.minimum(shown, np.maximum(surviving, smallest))


def _margins(body: Stack, film: Film, wavenumbers: Array, time: float) -> Array:
    """Heat from further than the frames are wide arrives as a mere level and slope."""
    margins = MARGIN * np.sqrt(diffusivities(body).max(axis=0) * time)
    needed = np.minimum(margins[film.axes], np.ptp(film.edges, axis=1).max())
    pixels = np.maximum(needed, _LEAST_MARGIN * np.pi / wavenumbers) / film.pitch
    margins[film.axes] = np.ceil(pixels) * film.pitch
    return margins


def _affordable(domain: Domain, film: Film, wavenumbers: Array) -> float:
    """Return the part of these wavenumbers at which the cost stays in proportion to the pixels."""
    sizes = np.ptp(domain.bounds[film.axes], axis=1)
    waves = np.prod(wavenumbers * sizes / np.pi)
    most = max(WAVES_PER_PIXEL * film.values[:, 0].size, FEW_WAVES)
    if film.normal != 0 and len(domain.stack.layers) > 1:
        most = min(most, _MOST_ENTRIES * film.pitch[0] / sizes[0])
    return min(float(most / waves) ** 0.5, 1.0)
