"""Cutting a text file into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.numbers import looks_numeric, tidy

COMMENT_MARKS = ("#", "%", "!", "//")
MAX_BYTES = 250e6
MAX_ROWS = 5_000_000
MAX_CELLS = 30_000_000
_SPACES = " "
_NAME = re.compile(
    r'"[^"]*"|(?:[^\s(\[]+|[(\[][^)\]]*[)\]]?)+(?:\s+[(\[](?![\d.,]+\))[^)\]]*[)\]])?(?:\s+@\s+\S+)?'
)
_HALF_DAY = re.compile(r"(?<=:\d\d) +([AP]M)\b")
# As Graphtec's loggers write it.
_TOTAL = re.compile(r'(?im)^"?Total data points"?[,;\t][" ]*(\d{1,9})')
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """Rows of text cells, which can be gone through more than once.

    Attributes:
        rows: Yields each row that has a cell or a separator, after its line number.
        spaced: Whether cells are told apart by spaces only, so that an empty one leaves no trace.
        trims: Whether empty cells at the end of a row are left out.
        size: About how many rows there are, if reading them is slow.
        declared: How many rows of numbers the file says that it has, at least.
    """

    rows: Callable[[], Iterator[Row]]
    spaced: bool = False
    trims: bool = False
    size: int = 0
    declared: int = 0


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row is commented out. A spreadsheet's #N/A is not."""
    first = cells[0].lstrip()
    return first.startswith(COMMENT_MARKS) and not re.fullmatch(r"#[A-Z/0]{3,}[!?]?", first)


def lines_of(text: str) -> list[str]:
    """Split a text, unless it has too many lines."""
    lines = text.split("\n", MAX_ROWS + 1000)
    if len(lines) > MAX_ROWS + 1000:
        raise InputError(f"it has more than {MAX_ROWS} lines, the limit: thin the readings out")
    return lines


def text_sheet(text: str) -> Sheet:
    """Read delimited text, and find its delimiter from how well each one gives numbers."""
    lines = lines_of(text)
    filled = [line for line in lines if line.strip()]
    sample = [line[:20_000] for line in filled[:: 1 + len(filled) // 300]]
    scores = {mark: _score(sample, mark) for mark in ("\t", ";", "|", ",", _SPACES)}
    delimiter = max(scores, key=scores.__getitem__)

    def rows() -> Iterator[Row]:
        return _split(enumerate(lines, start=1), delimiter)

    declared = int(total[1]) if (total := _TOTAL.search(text[:10_000])) else 0
    return Sheet(rows, spaced=delimiter == _SPACES, size=len(filled), declared=declared)


def _split(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        if delimiter == _SPACES:
            line = _HALF_DAY.sub(r"\1", line) if "M" in line else line
            plain = not any(mark in line for mark in '"([')
            cells = line.split() if plain else [c.strip('"') for c in _NAME.findall(line)]
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"line {number}: {error}") from error
        else:
            cells = line.split(delimiter)
        if cells and (cells[1:] or cells[0].strip()):
            yield number, cells


def _score(sample: list[str], delimiter: str) -> tuple[float, ...]:
    """Rank by rows split into two or more numbers, then by how few cells are anything else."""
    counts, strays = Counter[int](), 0
    for _, cells in _split(enumerate(sample), delimiter):
        cells = [cell for cell in map(tidy, cells[:40]) if cell]
        numbers = sum(map(looks_numeric, cells))
        if numbers >= 2:
            counts[numbers] += 1
            strays += len(cells) - numbers
    rows = counts.total()
    return round(2 * rows / max(len(sample), 1)), -round(strays / max(rows, 1)), rows > 0
