"""Where the block of numbers begins in a sheet, and what its header says when it is repeated."""

from collections import Counter

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables import numbers
from twoslab_fem.io.tables.formats.sheets import Row, is_comment
from twoslab_fem.io.tables.heading import Heading


class Header:
    """The rows above a block. A logger that starts again repeats them, perhaps in another order.

    Args:
        above: Those rows, as tidy cells.
        width: The fewest cells that a row of numbers has.
    """

    def __init__(self, above: list[list[str]], width: int) -> None:
        self._above, self._width = above, width
        full = [cells for cells in above if sum(map(bool, cells)) >= width]
        with_roles = [cells for cells in full if any(Heading.of(cell).role for cell in cells)]
        self._names = (with_roles or full or [[]])[-1]
        self._words = {cell for cells in full[-3:] for cell in cells if cell}
        self._order: list[int] = []

    def arranged(self, cells: list[str]) -> list[str]:
        """Return a row with its cells in the order of the first header."""
        return [cells[n] if n < len(cells) else "" for n in self._order] if self._order else cells

    def is_repeated(self, written: list[str]) -> bool:
        """Tell whether a row repeats one of the header's, and note any new order of the columns."""
        cells = [numbers.tidy(cell) for cell in written]
        if sorted(cells) == sorted(self._names) and len(set(cells)) == len(cells):
            self._order = [cells.index(name) for name in self._names]
        return cells in self._above or self.arranged(cells) in self._above

    def refuse_another(self, line: int, cells: list[str]) -> None:
        """Raise if a row of text is a header with other names or units."""
        if sum(map(bool, cells)) >= self._width and self._words.intersection(cells):
            raise InputError(f"line {line}: the columns change here, so split the file")


def numeric_columns(cells: list[str]) -> tuple[int, ...]:
    """Return the places of a row's numbers and stamps."""
    if is_comment(cells):
        return ()
    places = [n for n, cell in enumerate(cells) if numbers.looks_numeric(cell)]
    # A note beside the numbers, such as "Samples: 1,204", may hold separators and numbers too.
    notes = (
        n for n, cell in enumerate(cells) if ": " in cell and len(places) > 1 and n > places[1]
    )
    end = next(notes, len(cells))
    return tuple(n for n in places if n < end)


def find_block(head: list[Row], missing: set[str]) -> tuple[int, int, int, tuple[int, ...]]:
    """Return the block's first line, its width, its shortest row's, and its columns of numbers."""
    rows = [cells for _, cells in head]
    patterns = list(map(numeric_columns, rows))
    if not any(patterns):
        raise InputError(
            "no rows of numbers were found: cells must be separated by commas, semicolons, "
            "tabs or spaces, and text that is not Unicode may need --encoding"
        )
    # The typical row has the length, and then the count of numbers, that holds the most numbers.
    sizes = [(len(cells), pattern) for cells, pattern in zip(rows, patterns, strict=True)]
    common = Counter(size for size, pattern in sizes for _ in pattern).most_common(1)[0][0]
    candidates = [pattern for size, pattern in sizes if size == common]
    usual = Counter(len(pattern) for pattern in candidates for _ in pattern).most_common(1)[0][0]
    usual_patterns = Counter(pattern for pattern in candidates if len(pattern) == usual)
    numeric = usual_patterns.most_common(1)[0][0]
    typical = [cells for cells, pattern in zip(rows, patterns, strict=True) if pattern == numeric]
    typical = [cells for cells in typical if ": " not in "".join(cells)] or typical
    length, alike = Counter(map(len, typical)).most_common(1)[0]
    start, after_note = patterns.index(numeric), False
    # Rows above belong to the block if they have gaps or faults, but are not names or notes.
    for index in range(start - 1, -1, -1):
        cells, count = rows[index], len(patterns[index])
        if is_comment(cells):
            continue
        if not count and sum(map(bool, cells)) < usual:
            after_note = True
            continue
        lead = cells[numeric[0]] if len(cells) > numeric[0] else "?"
        starts_well = numbers.looks_numeric(lead) or lead.lower() in missing
        # One bad cell makes a faulty row, unless the rest could be numbered names.
        is_under_like = index > 0 and len(rows[index - 1]) == length
        under_names = is_under_like and not patterns[index - 1]
        numbered = all(cells[n].isdigit() for n in patterns[index])
        faulty = len(cells) == length and count == usual - 1
        is_header = Heading.of(lead).role or (numbered and (usual > 2 or not under_names))
        starts_well |= faulty and not is_header
        if not (count and starts_well and (len(cells) > 1 or length == 1)):
            break
        is_stamped = any(map(numbers.is_stamp, cells)) and {*numeric} <= {*patterns[index]}
        is_like = is_under_like and len(cells) == length and is_data(cells, missing)
        if after_note and not (is_stamped or is_like):
            break
        start, after_note = index, False
    widths = [len(_trimmed(cells)) for cells in typical]
    width = max(length, *widths) if alike < 2 else length
    return head[start][0], width, min(widths), numeric


def is_data(cells: list[str], missing: set[str]) -> bool:
    """Tell whether a row holds numbers and gaps alone."""
    filled = [cell for cell in cells if cell.lower() not in missing]
    return len(filled) > 1 and all(map(numbers.looks_numeric, filled))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(n + 1 for n, cell in enumerate(cells) if cell)]
