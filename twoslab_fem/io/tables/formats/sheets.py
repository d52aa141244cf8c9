"""Cutting a text file into rows of cells."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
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
        unended: The last line's number, if no line end follows it.
        origin: As for a `Table`.
    """

    rows: Callable[[], Iterator[Row]]
    spaced: bool = False
    trims: bool = False
    size: int = 0
    declared: int = 0
    unended: int = 0
    origin: float = math.nan


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row is commented out. A spreadsheet's #N/A or ##### is not."""
    if not (first := cells[0].lstrip()).startswith(COMMENT_MARKS):
        return False
    is_overflow = any(cells[1:]) and re.fullmatch(r"#{3,}", first)
    return not (is_overflow or re.fullmatch(r"#[A-Z/0]{3,}[!?]?", first))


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

    declared = int(total[1]) if (total := _TOTAL.search(text[:10_000])) else 0
    return Sheet(
        lambda: _split(lines, delimiter),
        spaced=delimiter == _SPACES,
        size=len(filled),
        declared=declared,
        unended=len(lines),
    )


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty. A quoted cell may run over several lines."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in map(_words, lines) if delimiter == _SPACES else reader:
            last = max(reader.line_num, first)
            if last > first and re.search(
                rf"\n.*\d *{re.escape(delimiter)} *[-+\d]", "".join(cells)
            ):
                raise csv.Error("a quotation mark is not closed, and rows of numbers follow")
            if cells and (cells[1:] or cells[0].strip()):
                yield first, cells
            first = last + 1
    except csv.Error as error:
        raise InputError(f"line {first}: {error}. Check its quotation marks") from error


def _words(line: str) -> list[str]:
    """Split at spaces, but for those in quotes, before a unit in brackets, or before AM and PM."""
    line = _HALF_DAY.sub(r"\1", line) if "M" in line else line
    plain = not any(mark in line for mark in '"([')
    return line.split() if plain else [cell.strip('"') for cell in _NAME.findall(line)]


def _score(sample: list[str], delimiter: str) -> tuple[float, ...]:
    """Rank by rows split into two or more numbers, then by how few cells are anything else."""
    counts, strays = Counter[int](), 0
    for _, cells in (row for line in sample for row in _split([line], delimiter)):
        cells = [cell for cell in map(tidy, cells[:40]) if cell]
        numbers = sum(map(looks_numeric, cells))
        if numbers >= 2:
            counts[numbers] += 1
            strays += len(cells) - numbers
    rows = counts.total()
    return round(2 * rows / max(len(sample), 1)), -round(strays / max(rows, 1)), rows > 0
