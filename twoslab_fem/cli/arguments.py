"""The command's arguments."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from twoslab_fem.errors import InputError

# The keys of the tables of these names, which would take half a second to import.
EXAMPLES = "slabs plate thermocouples camera frame joint pipe flash probe quench film".split()  # noqa: SIM905
ORDERS = ["dmy", "mdy", "ymd"]
RULE_NAMES = ["auto", "discrepancy", "gcv", "lcurve", "paper"]
PRIORS = ["edges", "kinks"]
FILTERS = ["sharp", "tikhonov", "smooth"]
PARTS = ["table", "summary", "report", "series"]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of `twoslab`."""
    parser = _Parser(
        prog="twoslab",
        description="Recover an earlier temperature field in a body of several materials.",
        epilog="Start with: twoslab example demo",
    )
    parser.add_argument("--version", action="store_true", help="name the version and the stack")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    example = commands.add_parser("example", help="write a case with noisy data to try")
    example.add_argument("folder", type=Path, metavar="DIR")
    example.add_argument("--name", choices=EXAMPLES, default="slabs", help="default: slabs")

    modes = commands.add_parser("modes", help="list a body's decay rates")
    modes.add_argument("case", type=Path, metavar="CASE", help="the case file")
    which = modes.add_mutually_exclusive_group(required=True)
    which.add_argument("--count", type=int, metavar="N", help="the first N modes")
    which.add_argument("--below", type=float, metavar="RATE", help="all modes up to this rate")
    modes.add_argument("--save", type=Path, metavar="FILE", help="save them, for --modes")
    modes.add_argument(
        "--temperature", type=float, metavar="T", help="freeze tables and radiation at this one"
    )
    _add_engine(modes)

    backward = commands.add_parser("backward", help="recover the earlier temperature")
    _add_run(backward, needs_duration=True)
    _add_regularisation(backward.add_argument_group("the cut-off and the noise").add_argument)
    forward = commands.add_parser("forward", help="evolve a temperature forward")
    _add_run(forward, needs_duration=False)
    _add_knowledge(backward.add_argument_group("what is known of the start").add_argument)
    fit = commands.add_parser("fit", help="find a case's unknown numbers and histories")
    _add_files(fit.add_argument)
    fit.add_argument("--sigma", type=float, metavar="STD", help="the least noise of a reading")
    for run in (backward, fit):
        add = run.add_argument_group("the readings to use").add_argument
        add("--from", dest="since", metavar="T", help="the first time or stamp; default: all")
        add("--until", metavar="T", help="the last")
    for run in (backward, forward, fit):
        _add_data(run.add_argument_group("reading DATA").add_argument)
        _add_frames(run.add_argument_group("camera frames").add_argument)
        _add_engine(run)
    for command in commands.choices.values():
        command.add_argument(
            "--overwrite",
            action="store_true",
            help="replace files of the same name, even if twoslab did not write them",
        )
    return parser


def _add_engine(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the engine").add_argument
    add("--engine", choices=["fem", "analytic"], help="default: fem, if DOLFINx is installed")
    add("--degree", type=int, metavar="P", help="of the elements; default 2 on your own mesh")
    add("--solver", choices=["direct", "iterative"], help="default: the faster on this mesh")
    tolerance = (
        "of layers' rates, default 1e-8; of the iterative solver's on your mesh, default a tenth "
        "of the mesh's error; or of a hot body's time steps, 2e-6 in 1D, else 5e-6"
    )
    add("--tolerance", type=float, metavar="TOL", help=tolerance)
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )


def _add_files(add: Any) -> None:
    add("case", type=Path, metavar="CASE", help="the case file")
    add(
        "data",
        type=Path,
        nargs="+",
        metavar="DATA",
        help="the readings: a file, several, or a folder",
    )
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for results")
    add(
        "--only",
        type=_parts,
        default=PARTS,
        metavar="PARTS",
        help=f"write only some of {','.join(PARTS)}",
    )
    add("--start", type=float, metavar="TIME", help="when the interval starts")
    add("--side", action="append", metavar="MATERIAL", help="who owns a point on a contact")


def _add_run(parser: argparse.ArgumentParser, needs_duration: bool) -> None:
    _add_files(add := parser.add_argument)
    add("--duration", type=float, required=needs_duration, metavar="D", help="the time to cover")
    add("--cutoff", type=float, metavar="RATE", help="the highest decay rate kept")
    add("--points", type=Path, metavar="FILE", help="where to give the result; default: as in DATA")
    add("--modes", type=Path, metavar="FILE", help="use modes saved by twoslab modes --save")


def _add_knowledge(add: Any) -> None:
    add("--prior", choices=PRIORS, help="flat in pieces, or straight in pieces")
    add("--min", dest="lower", type=float, metavar="V", help="it was nowhere below this")
    add("--max", dest="upper", type=float, metavar="V", help="it was nowhere above this")


def _add_regularisation(add: Any) -> None:
    add("--rule", choices=RULE_NAMES, help="chooses the cut-off; default: auto")
    add("--filter", choices=FILTERS, default="sharp", help="default: sharp")
    add("--beta", type=float, metavar="B", help="of the paper's rule; default 0.05")
    add("--gamma", type=float, metavar="G", help="of the paper's rule; default 0.5")
    add("--epsilon", type=float, metavar="L2_BOUND", help="a bound on the noise's L2 norm")
    add("--sigma", type=float, metavar="STD", help="a reading's noise; default: estimated")
    add("--gradient-bound", type=float, metavar="G", help="on |grad T| in L2, for an error bound")


def _add_data(add: Any) -> None:
    add("--columns", type=_roles, metavar="x=A,T=B", help="x, y, z, T, t, sigma by name or number")
    add("--scale", type=float, default=1.0, metavar="S", help="multiplies coordinates and extent")
    add("--step", type=float, metavar="DT", help="the time between rows or frames with no clock")
    add("--date-order", choices=ORDERS, help="of day, month and year, if in doubt")
    add("--timezone", metavar="NAME", help="of stamps that name none, such as Europe/Berlin")
    add("--encoding", metavar="NAME", help="of text that is not Unicode or Western, such as cp1251")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if in doubt")
    add("--missing", action="append", default=[], metavar="TEXT", help="marks a dead reading")
    add("--sheet", metavar="NAME", help="of a workbook; or an array, or a group of them")
    add("--drop-outside", action="store_true", help="drop readings that lie outside the body")


def _add_frames(add: Any) -> None:
    add("--extent", type=_numbers, metavar="L,R,B,T", help="the edges of the whole frame")
    add("--normal", choices=list("xyz"), help="the axis along which it sees a 3D body; default: z")
    add("--first-row", choices=["top", "bottom"], help="default: top")
    add("--pixels", type=_pixels, metavar="COLUMNS,ROWS", help="of a frame with empty edges")
    add("--reference", type=Path, metavar="FILE", help="subtract this frame, or the mean of these")
    add("--reference-until", metavar="T", help="or the mean of the sequence's own until then")
    add("--mask", type=Path, metavar="FILE", help="use only the pixels that are white, or 1, in it")
    add("--crop", type=_crop, metavar="L,R,T,B", help="keep columns L to R-1 and rows T to B-1")


def _parts(text: str) -> list[str]:
    parts = [part.strip() for part in text.split(",")]
    if not set(parts) <= set(PARTS):
        raise argparse.ArgumentTypeError(f"name some of {','.join(PARTS)}, with commas between")
    return parts


def _crop(text: str) -> list[int]:
    if not re.fullmatch(r"\d{1,9}([, ]+\d{1,9}){3}", text.strip()):
        raise argparse.ArgumentTypeError(
            "write it as LEFT,RIGHT,TOP,BOTTOM, in whole pixels from 0"
        )
    return [int(part) for part in re.findall(r"\d+", text)]


def _roles(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", text)]
    if not all(column for _, _, column in pairs):
        raise argparse.ArgumentTypeError("write it as x=NAME,T=NAME")
    return {role.strip(): column.strip() for role, _, column in pairs}


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError("write it as LEFT,RIGHT,BOTTOM,TOP") from None


def _pixels(text: str) -> list[int]:
    if not (size := re.fullmatch(r"(\d{1,9}) ?[,x] ?(\d{1,9})", text)):
        raise argparse.ArgumentTypeError("write it as COLUMNS,ROWS")
    return [int(size[1]), int(size[2])]
