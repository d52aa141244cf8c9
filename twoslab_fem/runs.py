"""`backward`, `forward` and `backward_frames`: an engine joined to the projection."""

from typing import Any

from twoslab_fem.engines import Engine
from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.checks import is_function, real_array
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.modes import Modes
from twoslab_fem.parallel import Comm, fair_threads, same_everywhere, together
from twoslab_fem.projection.backward import reconstruct
from twoslab_fem.projection.forward import evolve
from twoslab_fem.projection.frames import Frames, reconstruct_frames
from twoslab_fem.projection.request import BackwardRequest, Request
from twoslab_fem.projection.result import Evolution, Reconstruction
from twoslab_fem.projection.supply import Fixed, Supply


def backward(
    body: Stack | Body | Modes,
    measured: Any,
    duration: float,
    *,
    cutoff: float | None = None,
    rule: str | None = None,
    filter: str = "sharp",
    epsilon: float | None = None,
    sigma: float | None = None,
    beta: float | None = None,
    gamma: float | None = None,
    gradient_bound: float | None = None,
    source: Any = None,
    start: float | None = None,
    side: Side = None,
    **options: Any,
) -> Reconstruction:
    """Recover the temperature `duration` before it was measured. Collective.

    Args:
        body: A `Stack` or a `Body`, whose modes are then computed as needed; or its modes.
        measured: `Readings`, a pair (points, values), a DOLFINx `Function`, or a callable of x
            with shape (3, n).
        duration: How far to go back from the last reading.
        cutoff: N_ε, the highest decay rate kept. It is not a number of modes.
        rule: Chooses the cut-off instead: "auto" (the default), "paper", "discrepancy", "gcv"
            or "lcurve".
        filter: "sharp", or "tikhonov" for a smooth filter that halves the mode at the cut-off.
        epsilon: A bound on the L2 norm of the noise.
        sigma: Or the standard deviation of a reading. With neither, the noise is estimated.
        beta: β of the paper's rule; 0.05 by default.
        gamma: γ of the paper's rule; 0.5 by default.
        gradient_bound: A bound on the L2 norm of grad T at the start, for `error_bound`.
        source: Heat per volume and time, added to the body's own: a number, a `Function`, or a
            callable F(x, t).
        start: The time to go back to, on the clock of walls, sources and readings. By default
            it is `duration` before the last reading, or 0 if the data have no times.
        side: The material to which a point on a contact belongs; by default the first listed.
        **options: Those of `compute_modes`.

    Raises:
        InputError: The input is wrong, or the cut-off would overflow.
        SolverError: The modes could not be computed.
    """
    supply, dimension, comm = _supply(body, measured, options)
    with together(comm):
        request = BackwardRequest(
            measured,
            duration,
            start=start,
            cutoff=cutoff,
            source=source,
            side=side,
            rule=rule,
            filter=filter,
            epsilon=epsilon,
            sigma=sigma,
            beta=beta,
            gamma=gamma,
            gradient_bound=gradient_bound,
        )
    _agree(comm, request)
    with fair_threads(comm):
        return reconstruct(supply, dimension, request)


def forward(
    body: Stack | Body | Modes,
    initial: Any,
    duration: float,
    *,
    cutoff: float | None = None,
    source: Any = None,
    start: float | None = None,
    side: Side = None,
    **options: Any,
) -> Evolution:
    """Evolve a temperature field forward by `duration`. Collective.

    The arguments are those of `backward`. Without a cut-off, modes are added until the final
    field has converged to 1e-6 of its variation, or 1e-5 under loads that vary.
    """
    supply, dimension, comm = _supply(body, initial, options)
    with together(comm):
        request = Request(initial, duration, start, cutoff, source, side)
    _agree(comm, request)
    with fair_threads(comm):
        return evolve(supply, dimension, request)


def backward_frames(
    modes: Modes,
    points: Any,
    frames: Any,
    duration: float,
    *,
    cutoff: float | None = None,
    rule: str | None = None,
    filter: str = "sharp",
    sigma: float | None = None,
    side: Side = None,
) -> Frames:
    """Go back by `duration` from each of many separate measurements. Collective.

    The first frame sets the cut-off for all. Every rank holds the frames, and the modes at the
    points.

    Args:
        modes: The body's modes.
        points: Where the frames were measured, one row per point.
        frames: One row of temperatures per frame, or one image that flattens to such a row.
        duration: As for `backward`, like the other arguments.
    """
    if not isinstance(modes, Modes):
        raise InputError("backward_frames needs modes: call compute_modes or load_modes first")
    with together(modes.comm):
        frames = real_array("frames", frames)
        if frames.ndim < 2 or not frames.size:
            raise InputError("frames must have one row, or one image, per frame")
        frames = frames.reshape(len(frames), -1)
        request = BackwardRequest(
            Readings(points, frames[0]),
            duration,
            cutoff=cutoff,
            side=side,
            rule=rule,
            filter=filter,
            sigma=sigma,
        )
    _agree(modes.comm, request)
    with fair_threads(modes.comm):
        return reconstruct_frames(modes, frames, request)


def _supply(body: Any, data: Any, options: dict[str, Any]) -> tuple[Supply, int, Comm]:
    if isinstance(body, Modes):
        if options:
            raise InputError(f"{', '.join(options)} cannot apply: the modes are already computed")
        return Fixed(body), body.body.dimension, body.comm
    if is_function(data) and options.get("comm") is None:
        options = options | {"comm": data.function_space.mesh.comm}
    engine = Engine(body, **options)
    return engine, body.dimension, engine.comm


def _agree(comm: Comm, request: Request) -> None:
    settings = [v for v in vars(request).values() if isinstance(v, str | float | None)]
    same_everywhere(comm, "arguments", tuple(settings))
    if request.readings:
        same_everywhere(comm, "readings", request.readings.values)
