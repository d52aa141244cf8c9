"""The commands. Each returns the text to print."""

import json
import logging
import shlex
import signal
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, grid_points, group_rows
from twoslab_fem.basis import Basis
from twoslab_fem.basis.accuracy import unresolved_modes
from twoslab_fem.basis.freezing import frozen_anywhere, frozen_at
from twoslab_fem.cli.inputs import input_warnings, read_inputs, window_of
from twoslab_fem.diagnostics import warnings
from twoslab_fem.engines.crosscheck import cross_check
from twoslab_fem.engines.engine import Engine, has_dolfinx
from twoslab_fem.errors import InputError, OutsideError, located
from twoslab_fem.io.cases.case import read_case
from twoslab_fem.io.cases.examples import EXAMPLES, write_example
from twoslab_fem.io.destination import Destination
from twoslab_fem.io.results import folder
from twoslab_fem.io.results.saved_modes import load_modes, write_modes
from twoslab_fem.io.tables.points import read_points
from twoslab_fem.jobs import fit as fitting
from twoslab_fem.jobs.backward import backward
from twoslab_fem.jobs.forward import forward
from twoslab_fem.model.parameters import refuse_unknowns, unknowns_of
from twoslab_fem.model.readings import Readings, selected, within
from twoslab_fem.model.unknown import UNKNOWN_HISTORY
from twoslab_fem.parallel import Comm, on_root
from twoslab_fem.projection.replay import is_record
from twoslab_fem.results import text
from twoslab_fem.results.evolution import Evolution, Reconstruction

log = logging.getLogger(__name__)
# An estimate costs nearly as much as its mode.
_ALL_ESTIMATED = 32
# Along each axis, for a result that has no readings to say where it is wanted.
_GRID_POINTS = 41


def example(args: Namespace, comm: Comm) -> str:
    """Write an example, and say how to run it."""
    on_root(comm, lambda: write_example(args.folder, args.name, args.overwrite))
    chosen = EXAMPLES[args.name]
    names = ("case.toml", "measured.csv", "truth.csv", "out", "fit", "fit/fitted.toml")
    case, data, truth, out, fit, fitted = (shlex.quote(str(args.folder / name)) for name in names)
    lines = [f"Wrote {case}, {data} and {truth}. Recover the earlier temperature with:"]
    if chosen.truths:
        flags = f" {chosen.flags}" if "[camera]" in chosen.case else ""
        lines, case = [*lines, f"twoslab fit {case} {data}{flags} -o {fit}"], fitted
    points = f" --points {truth}" if "[sensor" in chosen.case else ""
    flags = f"{chosen.flags} --duration {chosen.duration:g}{points} -o {out}".strip()
    return "\n".join([*lines, f"twoslab backward {case} {data} {flags}"])


def modes(args: Namespace, comm: Comm) -> str:
    """List the decay rates, beside the exact ones or with their estimated errors."""
    with input_warnings() as notes:
        case = read_case(args.case, comm=comm)
    if args.save:
        destination = Destination(args.save.parent, "modes", comm, args.overwrite, case.files)
        destination.claim([args.save.name])
    with located(args.case):
        refuse_unknowns(case.body, case.sensors)
        body = frozen_at(case.body, args.temperature)
        computed = Engine(body, **_engine(args, comm)).modes(args.count, args.below)
        summary: dict[str, Any] = {
            "engine": computed.engine,
            **folder.solver_entries(computed),
            "pieces": computed.pieces,
            "eigenvalues": computed.eigenvalues.tolist(),
        }
        if computed.max_relative_deviation is not None:
            summary["max_relative_deviation"] = computed.max_relative_deviation
        elif computed.engine == "fem":
            summary["estimated_relative_errors"] = _estimated_errors(computed).tolist()
        summary["warnings"] = warnings.announce(
            computed.comm, unresolved_modes(computed, len(computed), 0.0)
        )
    if args.save:
        _begin_writing(destination)
        with destination.staged() as stage:
            if computed.engine == "fem":
                write_modes(computed, stage / args.save.name)
            else:
                on_root(comm, lambda: write_modes(computed, stage / args.save.name))
    return json.dumps(summary | notes) if args.json else _modes_table(computed)


def run(args: Namespace, comm: Comm) -> str:
    """Go backward or forward, and write the results."""
    with input_warnings() as notes:
        case, readings, destination = read_inputs(args, comm, [args.points, args.modes])
    if args.command == "forward":
        refuse_unknowns(case.body, case.sensors)
    dimension, options = case.body.dimension, _engine(args, comm)
    points = args.points and on_root(
        comm, lambda: read_points(args.points, dimension, args.scale, args.decimal)
    )
    body: Any = case.body
    if args.modes:
        if given := [f"--{name}" for name in options if name != "comm"]:
            raise InputError(f"{given[0]} cannot apply to saved modes: give it to twoslab modes")
        refuse_unknowns(body)
        body, options = load_modes(args.modes, case.body, comm=comm), {}
    engine = body.engine if args.modes else args.engine
    destination.claim(_run_files(args, readings, engine, comm))
    if args.drop_outside and isinstance(readings, Readings):
        readings = _inside(readings, body if args.modes else _slowest(body, options))
    options |= {"cutoff": args.cutoff, "start": args.start, "side": args.side}
    if args.command == "backward":
        wanted = ("rule", "filter", "epsilon", "sigma", "beta", "gamma", "gradient_bound")
        options |= {name: getattr(args, name) for name in (*wanted, "prior", "lower", "upper")}
        options |= {"window": window_of(args), "initial": case.initial}
    elif case.initial and (is_record(readings) or not isinstance(readings, Readings)):
        readings, options = case.initial, options | {"record": readings}
    with located(args.data[0], OutsideError):
        solve = backward if args.command == "backward" else forward
        result = solve(body, readings, args.duration, **options)
    if points is None:
        # A pixel that was left out as an outlier still gets its row.
        has_pixels = args.command == "backward" and getattr(readings, "sensor", 0) is None
        listed = within(readings, window_of(args)) if has_pixels else result.readings
        points = _default_points(result, listed)
    _begin_writing(destination)
    with located(args.points, OutsideError):
        summary = folder.write_results(destination, result, points, notes, args.only)
    if args.json:
        return json.dumps(summary)
    rows = text.run_rows(result)
    if isinstance(result, Reconstruction):
        rows |= text.trust_rows(result)
        rows |= {"T_error": f"{summary['T_error']:.3g} rms"} if summary["T_error"] else {}
        rows["note"] = folder.note(result)
    table = folder.TABLES[args.command]
    files = {"comparison": folder.COMPARISON, "table": table, "plot": folder.REPORT}
    return text.table(rows | _written(destination, files))


def fit(args: Namespace, comm: Comm) -> str:
    """Find a case's unknowns, and write the case with them filled in."""
    with input_warnings() as notes:
        case, readings, destination = read_inputs(args, comm, [])
    unknowns = unknowns_of(case.body, case.sensors, case.initial)
    tables = [folder.HISTORY] if UNKNOWN_HISTORY in unknowns.values() else []
    destination.claim([folder.FITTED, *folder.result_files(args.only, tables)])
    options = _engine(args, comm)
    if args.drop_outside:
        readings = _inside(readings, _slowest(case.body, options))
    options |= {"window": window_of(args), "start": args.start, "side": args.side}
    options |= {"sigma": args.sigma}
    with located(args.data[0], OutsideError):
        result = fitting.fit(case, readings, **options)
    _begin_writing(destination)
    summary = folder.write_fit(destination, result, case, notes, args.only)
    if args.json:
        return json.dumps(summary)
    files = {"history": folder.HISTORY, "case": folder.FITTED, "plot": folder.REPORT}
    return text.table(
        text.fit_rows(result) | text.misfit_rows(result) | _written(destination, files)
    )


def _run_files(args: Namespace, readings: Any, engine: str | None, comm: Comm) -> list[str]:
    """List the files that `backward` or `forward` will write. None is the default engine."""
    tables = [folder.TABLES[args.command]]
    if args.command == "forward" and is_record(readings):
        tables.append(folder.COMPARISON)
    has_series = engine != "analytic" and has_dolfinx()
    return folder.result_files(args.only, tables, comm.size if has_series else 0)


def _written(destination: Destination, files: dict[str, str]) -> dict[str, str]:
    """Return the paths of those of these files that the run wrote, by label."""
    written = {label: name for label, name in files.items() if name in destination.written}
    return {label: str(destination.folder / name) for label, name in written.items()}


def _begin_writing(destination: Destination) -> None:
    log.info("writing %s", destination.folder, extra={"done": 0.7})
    # From here a termination unwinds, so that the partial files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def _engine(args: Namespace, comm: Comm) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in ("engine", "degree", "tolerance", "solver")}
    return {name: value for name, value in given.items() if value is not None} | {"comm": comm}


def _default_points(result: Evolution, readings: Readings | None) -> Array:
    """Return the distinct points of the readings, or with none a grid over the body."""
    if readings:
        # Sensors keep their order, even if the first reading of one is missing.
        order = slice(None) if readings.sensor is None else readings.sensor.argsort(kind="stable")
        points = readings.points[order]
        return points[np.sort(group_rows(points)[0])]
    modes = result.sampler.modes
    grid = grid_points([np.linspace(a, b, _GRID_POINTS) for a, b in modes.bulk.bounds])
    return grid[modes.materials(grid) >= 0]


def _slowest(body: Any, options: dict[str, Any]) -> Basis:
    """Return a mode, which can tell what lies in the body. Open walls are closed for it."""
    body = frozen_anywhere(body)
    walls = {name: wall for name, wall in body.walls.items() if not wall.open}
    return Engine(replace(body, walls=walls) if walls != body.walls else body, **options).modes(1)


def _inside(readings: Readings, modes: Basis) -> Readings:
    keep = modes.materials(readings.points) >= 0
    if not keep.any():
        return readings
    return replace(selected(readings, keep), dropped=readings.dropped + int((~keep).sum()))


def _estimated_errors(modes: Basis) -> Array:
    """Estimate each rate's error; or of many, those of a sample, and interpolate between them."""
    if len(modes) <= _ALL_ESTIMATED or modes.engine != "fem":
        return modes.eigenvalue_errors()
    # Corners spoil the first modes most. Later errors grow steadily.
    some = np.union1d(np.arange(9), np.linspace(0, len(modes) - 1, 8).round().astype(int))
    return np.interp(np.arange(len(modes)), some, modes.eigenvalue_errors(some))


def _modes_table(modes: Basis) -> str:
    if modes.max_relative_deviation is not None:
        return (
            f"{cross_check(modes)}\nlargest relative deviation: {modes.max_relative_deviation:.1e}"
        )
    rows = enumerate(zip(modes.eigenvalues, _estimated_errors(modes), strict=True))
    header = f"{'mode':>5} {modes.engine:>19} {'estimated error':>16}"
    lines = [f"{n:5d} {rate:19.12g} {error:16.1e}" for n, (rate, error) in rows]
    pieces = [f"the body is in {modes.pieces} pieces, which exchange no heat"] * (modes.pieces > 1)
    solver = [f"solver: {text.solver(modes)}"] * (modes.solver == "iterative")
    return "\n".join([header, *lines, *pieces, *solver])
