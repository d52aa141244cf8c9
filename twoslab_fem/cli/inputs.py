"""Reading a command's case and data, and keeping what the readers said of them."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from twoslab_fem.basis.freezing import refuse_nonlinear
from twoslab_fem.io.cases.case import read_case
from twoslab_fem.io.destination import Destination
from twoslab_fem.io.results.folder import OUTDATED
from twoslab_fem.io.tables.measurements import read_log, read_measurements
from twoslab_fem.io.tables.tracks import data_files
from twoslab_fem.model.case import Case
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.wall import Column
from twoslab_fem.parallel import Comm, on_root

log = logging.getLogger(__name__)


class _Keeper(logging.Handler):
    def __init__(self, messages: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._messages = messages

    def emit(self, record: logging.LogRecord) -> None:
        self._messages.append(record.getMessage())


@contextmanager
def input_warnings() -> Iterator[dict[str, list[str]]]:
    """Gather what the readers say that they left out or assumed, as an entry of a summary."""
    messages: list[str] = []
    readers, keeper = logging.getLogger("twoslab_fem.io"), _Keeper(messages)
    readers.addHandler(keeper)
    try:
        yield {"input_warnings": messages}
    finally:
        readers.removeHandler(keeper)


def read_inputs(args: Namespace, comm: Comm, others: list[Any]) -> tuple[Case, Any, Destination]:
    """Read the case and the data, once it is clear that the folder can be written. Collective."""
    case = read_case(args.case, comm=comm)
    if args.reference or args.reference_until is not None:
        refuse_nonlinear(case.body, "it needs whole temperatures, so subtract no reference")
    given = [*args.data, *filter(None, [args.reference, args.mask])]
    inputs = [*case.files, *on_root(comm, lambda: data_files(given)), *filter(None, others)]
    outdated = OUTDATED[args.command]
    destination = Destination(args.output, "results", comm, args.overwrite, inputs, outdated)
    log.info("reading %s", args.data[0], extra={"done": 0.05})
    return case, on_root(comm, lambda: _read(args, case)), destination


def window_of(args: Namespace) -> tuple[Any, Any] | None:
    """Return the first and the last time to use, if either is given."""
    ends = getattr(args, "since", None), getattr(args, "until", None)
    return None if ends == (None, None) else ends


def _read(args: Namespace, case: Case) -> Any:
    """Return the readings, or for a forward run with no sensors only the walls' columns."""
    names = ("columns", "decimal", "missing", "sheet", "step", "date_order", "timezone", "encoding")
    options = {name: getattr(args, name) for name in names}
    options |= {"time_unit": case.time_unit, "temperature_unit": case.temperature_unit}
    has_columns = any(isinstance(load.value, Column) for load in loads_of(case.body))
    if args.command == "forward" and case.initial and has_columns and not case.sensors:
        return read_log(args.data, options)
    # What the case file says is already in the case's units.
    in_case = bool(case.camera) and not args.extent
    return read_measurements(
        args.data,
        case.body.dimension,
        scale=1.0 if in_case else args.scale,
        extent=args.extent or case.camera.get("extent"),
        first_row=args.first_row or case.camera.get("first_row", "top"),
        sensors=case.sensors,
        pixels=args.pixels or case.camera.get("pixels"),
        normal=args.normal or case.camera.get("normal", "z"),
        window=window_of(args),
        **{name: getattr(args, name) for name in ("reference", "reference_until", "mask", "crop")},
        **options,
    )
