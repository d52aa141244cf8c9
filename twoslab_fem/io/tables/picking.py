"""Which frames of a sequence are wanted, and which of their pixels. Only those are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.readings import MAX_READINGS, time_slack

EXPORT = "export the temperatures from the camera's software, as text or a floating-point TIFF"
NEEDS_EXTENT = "it holds camera frames: give their edges with --extent"
MAX_FRAME = 20_000_000
"""The pixels of one frame, before it is cropped."""
MAX_FILM_BYTES = 50e9
"""Of a file whose frames can be read one by one."""


@dataclass(frozen=True, eq=False)
class Picked:
    """What was read of a sequence.

    Attributes:
        times: Of all its frames; NaN for a lone frame with no time.
        used: Marks those that `frames` holds.
        shape: The rows and columns of a whole frame.
        frames: Cropped, with NaN for each dead pixel.
        reference: The mean of the reference's frames; empty if there are none.
        unit: That of the frames' values, if their file names one.
    """

    times: Array
    used: Array
    shape: Array
    frames: Array
    reference: Array
    unit: Any = ""


@dataclass(frozen=True)
class Pick:
    """The choice. It is plain enough to pass to another process.

    Attributes:
        step: The time between frames, if it is given.
        window: The first and the last time to use.
        until: Frames up to this time are the reference.
        crop: The first column, the one past the last, and the same for rows.
        dead: The values that mark a dead pixel.
        time_unit: The case's.
    """

    step: float | None = None
    window: Sequence[float] = (-np.inf, np.inf)
    until: float = -np.inf
    crop: Sequence[int] | None = None
    dead: Sequence[float] = ()
    time_unit: str | None = None

    def gather(
        self, count: int, read: Callable[[int], Array], times: Array | None = None
    ) -> Picked:
        """Read the frames that are wanted, of `count`. `times` are their own, if they have any."""
        times = self._times(count, times)
        slack = time_slack(np.nan_to_num(times))
        early = np.nan_to_num(times) <= self.until + slack
        used = ~(early | (times < self.window[0] - slack) | (times > self.window[1] + slack))
        self._refuse_none(times, early, used)
        shape, frames, sums, counts = None, [], np.zeros(1), np.zeros(1)
        for number in np.flatnonzero(early | used).tolist():
            uncropped = read(number)
            if uncropped.shape != (shape := shape or uncropped.shape):
                its_size, usual = (
                    f"{columns} by {rows}" for rows, columns in (uncropped.shape, shape)
                )
                raise InputError(
                    f"frame {number + 1} has {its_size} pixels, but the first has {usual}"
                )
            frame = self._cleaned(self.cropped(uncropped), number)
            if (pixels := int(used.sum()) * frame.size) > MAX_READINGS:
                raise InputError(
                    f"the {used.sum()} frames to use have {pixels} pixels, and the limit is "
                    f"{MAX_READINGS}: choose fewer with --from and --until, or a part with --crop"
                )
            if used[number]:
                frames.append(frame)
            else:
                sums, counts = sums + np.nan_to_num(frame), counts + ~np.isnan(frame)
        reference = sums / np.where(counts, counts, np.nan) if early.any() else np.zeros(0)
        return Picked(times, used, np.array(shape), np.array(frames), reference)

    def cropped(self, frame: Array) -> Array:
        """Return the part of a frame that is wanted."""
        left, right, top, bottom = self.crop or (0, frame.shape[1], 0, len(frame))
        if right > frame.shape[1] or bottom > len(frame):
            raise InputError(
                f"the crop reaches column {right} and row {bottom}, but a frame has "
                f"{frame.shape[1]} by {len(frame)} pixels"
            )
        return frame[top:bottom, left:right]

    def _cleaned(self, stored: Array, number: int) -> Array:
        with np.errstate(invalid="ignore"):
            frame = stored.astype(float)
        frame[np.isin(frame, self.dead)] = np.nan
        if (np.abs(frame) > 1e60).any():
            raise InputError(f"frame {number + 1} holds a value that is not finite: mark it as NaN")
        return frame

    def _times(self, count: int, recorded: Array | None) -> Array:
        if count == 1:
            return np.full(1, np.nan)
        if self.step is not None:
            return self.step * np.arange(count)
        if recorded is None:
            raise InputError(f"it holds {count} frames: give the time between them with --step")
        # A recording that was stopped early has no times for its last frames.
        recorded = recorded[: np.count_nonzero(~np.isnan(recorded))]
        if not (is_later := np.diff(recorded) > 0).all():
            first = int(np.argmin(is_later)) + 1
            raise InputError(
                f"the time of frame {first + 1} is not after that of frame {first}: "
                "give the time between frames with --step"
            )
        return recorded

    def _refuse_none(self, times: Array, early: Array, used: Array) -> None:
        span = f"the frames span t = {times[0]:g} to {times[-1]:g}"
        if self.until == np.inf:
            return
        if self.until > -np.inf and (len(times) == 1 or not early.any() or early.all()):
            raise InputError(
                "--reference-until needs some frames until then, and some after, but "
                + (span if len(times) > 1 else "there is only one")
            )
        if not used.any():
            raise InputError(
                f"the window from {self.window[0]:g} until {self.window[1]:g} is empty: {span}. "
                "Correct --from and --until"
            )


def check_frames(dtype: np.dtype | None, shape: Sequence[int]) -> None:
    """Refuse frames that are not temperatures, or are each too large, before they are read."""
    if dtype is None or dtype.kind != "f":
        raise InputError(f"it holds raw counts ({dtype}), not temperatures: {EXPORT}")
    if not np.prod(shape, dtype=float) or np.prod(shape[-2:], dtype=float) > MAX_FRAME:
        raise InputError(f"its shape is {tuple(shape)}, and a frame's limit is {MAX_FRAME} pixels")
