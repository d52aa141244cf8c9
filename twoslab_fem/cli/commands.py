"""The four commands. Each returns the text to print."""

import json
import logging
import shlex
import signal
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.basis import Basis
from twoslab_fem.crosscheck import cross_check
from twoslab_fem.engines import compute_modes
from twoslab_fem.errors import InputError, OutsideError, located
from twoslab_fem.io.atomic import check_destination
from twoslab_fem.io.cases.case import Case, read_case
from twoslab_fem.io.cases.examples import DURATION, write_example
from twoslab_fem.io.results.folder import STD_NOTE, result_names, summarise, write_results
from twoslab_fem.io.results.saved_modes import load_modes, save_modes
from twoslab_fem.io.tables.measurements import read_measurements, read_points
from twoslab_fem.model.readings import Readings
from twoslab_fem.parallel import Comm, on_root
from twoslab_fem.projection import trust
from twoslab_fem.projection.result import Evolution, Reconstruction
from twoslab_fem.runs import backward, forward

log = logging.getLogger(__name__)


def example(args: Namespace, comm: Comm) -> str:
    """Write an example, and say how to run it."""
    on_root(comm, lambda: write_example(args.folder, args.name))
    case, data, truth, out = (
        shlex.quote(str(args.folder / name))
        for name in ("case.toml", "measured.csv", "truth.csv", "out")
    )
    points = f" --points {truth}" if args.name == "thermocouples" else ""
    return (
        f"Wrote {case}, {data} and {truth}. Recover the earlier temperature with:\n"
        f"twoslab backward {case} {data} --duration {DURATION}{points} -o {out}"
    )


def modes(args: Namespace, comm: Comm) -> str:
    """List the decay rates, beside the exact ones or with their estimated errors."""
    case = read_case(args.case, comm=comm)
    if args.save:
        on_root(comm, lambda: check_destination(args.save.parent, [args.save.name], case.files))
    with located(args.case):
        found = compute_modes(case.body, count=args.count, below=args.below, **_engine(args, comm))
        summary: dict[str, Any] = {
            "engine": found.engine,
            "eigenvalues": found.eigenvalues.tolist(),
        }
        if found.max_relative_deviation is not None:
            summary["max_relative_deviation"] = found.max_relative_deviation
        elif found.engine == "fem":
            summary["estimated_relative_errors"] = found.eigenvalue_errors().tolist()
        summary["warnings"] = trust.announce(found, trust.mesh_warnings(found, len(found), 0.0))
    if args.save and found.engine == "fem":
        save_modes(found, args.save)
    elif args.save:
        on_root(comm, lambda: save_modes(found, args.save))
    return json.dumps(summary) if args.json else _modes_table(found)


def run(args: Namespace, comm: Comm) -> str:
    """Go backward or forward, and write the results."""
    case = read_case(args.case, comm=comm)
    names = result_names(args.command == "backward")
    inputs = [*case.files, args.data, *filter(None, [args.points, args.modes])]
    on_root(comm, lambda: check_destination(args.output, names, inputs))
    log.info("reading %s", args.data)
    readings, points = on_root(comm, lambda: _read(args, case))
    options = _engine(args, comm)
    body: Any = case.body
    if args.modes:
        if given := [f"--{name}" for name in options if name != "comm"]:
            raise InputError(f"{given[0]} cannot apply to saved modes: give it to twoslab modes")
        body, options = load_modes(args.modes, case.body, comm=comm), {}
    if args.drop_outside:
        readings = _inside(
            readings, body if args.modes else compute_modes(body, count=1, **options)
        )
    options |= {"cutoff": args.cutoff, "start": args.start, "side": args.side}
    if args.command == "backward":
        wanted = ("rule", "filter", "epsilon", "sigma", "beta", "gamma", "gradient_bound")
        options |= {name: getattr(args, name) for name in wanted}
    with located(args.data, OutsideError):
        solve = backward if args.command == "backward" else forward
        result = solve(body, readings, args.duration, **options)
    if points is None:
        points = readings.points[np.sort(group_rows(readings.points)[0])]
    log.info("writing %s", args.output)
    # From here a termination unwinds, so that the partial files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with located(args.points, OutsideError):
        write_results(args.output, result, readings, points, comm)
    if args.json:
        return json.dumps(summarise(result, readings))
    return _run_table(result, readings) + "".join(
        f"\n{label:18}{args.output / name}"
        for label, name in zip(("table", "plot"), names[2:], strict=False)
    )


def _engine(args: Namespace, comm: Comm) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in ("engine", "degree", "tolerance")}
    return {name: value for name, value in given.items() if value is not None} | {"comm": comm}


def _read(args: Namespace, case: Case) -> tuple[Readings, Array | None]:
    dimension = case.body.dimension
    # What the case file says is already in the case's units.
    in_case = bool(case.camera) and not args.extent
    readings = read_measurements(
        args.data,
        dimension,
        columns=args.columns,
        scale=1.0 if in_case else args.scale,
        extent=args.extent or case.camera.get("extent"),
        first_row=args.first_row or case.camera.get("first_row", "top"),
        sensors=case.sensors,
        decimal=args.decimal,
        missing=args.missing,
        sheet=args.sheet,
    )
    return readings, args.points and read_points(args.points, dimension, args.scale, args.decimal)


def _inside(readings: Readings, found: Basis) -> Readings:
    keep = found.materials(readings.points) >= 0
    if not keep.any():
        return readings
    columns = {name: getattr(readings, name) for name in ("points", "values", "times", "sigma")}
    kept = {name: column[keep] for name, column in columns.items() if column is not None}
    return replace(readings, dropped=readings.dropped + int((~keep).sum()), **kept)


def _modes_table(found: Basis) -> str:
    if found.max_relative_deviation is not None:
        return (
            f"{cross_check(found)}\nlargest relative deviation: {found.max_relative_deviation:.1e}"
        )
    rows = enumerate(zip(found.eigenvalues, found.eigenvalue_errors(), strict=True))
    header = f"{'mode':>5} {found.engine:>19} {'estimated error':>16}"
    return "\n".join(
        [header, *(f"{n:5d} {rate:19.12g} {error:16.1e}" for n, (rate, error) in rows)]
    )


def _run_table(result: Evolution, readings: Readings) -> str:
    deviation = result.modes.max_relative_deviation
    check = "" if deviation is None else f", eigenvalues within {deviation:.1e} of the exact roots"
    rows = {
        "engine": result.modes.engine + check,
        "readings": f"{len(readings.values)} used, {readings.dropped} dropped",
        "interval": f"t = {result.start:g} to {result.start + result.duration:g}",
        "modes kept": f"{result.modes_kept}, up to the rate {result.cutoff:.5g}",
        "residual": f"{result.residual:.3g}",
    }
    if not isinstance(result, Reconstruction):
        return "\n".join(f"{label:18}{text}" for label, text in rows.items())
    rows["modes kept"] += f" (rule {result.rule})" if result.rule else ""
    rows["noise"] = f"{result.sigma:.3g}" + " (estimated)" * result.sigma_estimated
    rows["amplification"] = f"{result.amplification:.3g}"
    sizes = sorted(zip(result.smallest_feature_by_material, result.modes.body.labels, strict=True))
    extremes = dict([sizes[-1], sizes[0]])
    form = "{:.3g} (material {})" if len(extremes) > 1 else "{:.3g}"
    rows["smallest feature"] = ", ".join(form.format(*item) for item in extremes.items())
    if result.error_bound is not None:
        rows["error bound"] = (
            f"{result.error_bound_l2:.3g} in L2, {result.error_bound:.3g} weighted"
        )
    return "\n".join(f"{label:18}{text}" for label, text in (rows | {"note": STD_NOTE}).items())
