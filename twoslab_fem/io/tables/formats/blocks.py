"""Text that holds many frames, each under a label such as "Frame 7". Only some need be parsed."""

import mmap
import re
from codecs import BOM_UTF8
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from twoslab_fem.errors import InputError
from twoslab_fem.io.kinds import kind_of
from twoslab_fem.io.tables.formats.layout import is_data
from twoslab_fem.io.tables.formats.sheets import MAX_BYTES, Sheet, text_sheet
from twoslab_fem.io.tables.numbers import MISSING, tidy
from twoslab_fem.io.text import decode, require_file

# A word in any script and a number, as a line's first cell.
_LABEL = re.compile(rb'\n[" ]*([A-Za-z\x80-\xff]{2,40}\.?) ?(\d{1,9})[" ]*(?=[,;\t\r\n]| +[-\d])')


class Blocks:
    """A file's labelled frames. It has none unless two or more labels head several rows each.

    Attributes:
        above: The rows above the first label, as tidy cells.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        with path.open("rb") as stream:
            content: bytes | mmap.mmap = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        self._starts: list[int] = []
        self._content, self._counted, self._encoding = content, (0, 0), encoding
        if kind_of(content[:200]):
            return
        # Labels are sought in the bytes, so digits and line feeds must each be one.
        if b"\0" in (head := content[:100_000]) or b"\n" not in head:
            require_file(path, MAX_BYTES)
            self._content = content = decode(content[:], encoding).encode()
            self._encoding = "utf-8"
        first = _LABEL.match(b"\n" + content[:200].removeprefix(BOM_UTF8))
        matches = [(0, first[1], first[2])] if first else []
        matches += [(label.start() + 1, label[1], label[2]) for label in _LABEL.finditer(content)]
        # Measurements in the header, such as Sp1, have other words.
        labels = [(start, int(number)) for start, word, number in matches if word == matches[-1][1]]
        if len(labels) > 1 and content[labels[-2][0] : labels[-1][0]].strip().count(b"\n") > 1:
            self._starts = [start for start, _ in labels]
            self._check([number for _, number in labels])

    def __len__(self) -> int:
        return len(self._starts)

    def sheet(self, number: int) -> Sheet:
        """Return a frame's rows, with their lines in the file. Frames are asked for in order."""
        start, end = [*self._starts, len(self._content)][number : number + 2]
        place, lines = self._counted
        for low in range(place, start, 10**7):
            lines += self._content[low : min(low + 10**7, start)].count(b"\n")
        self._counted = (start, lines)
        if end - start > MAX_BYTES:
            raise InputError(f"a frame is past the limit of {MAX_BYTES / 1e6:.0f} MB")
        sheet = text_sheet(decode(self._content[start:end], self._encoding))
        return replace(
            sheet, rows=lambda: ((lines + n, cells) for n, cells in sheet.rows()), unended=0
        )

    def _check(self, numbers: Sequence[int]) -> None:
        for earlier, later in pairwise(numbers):
            if later <= earlier or later - earlier != numbers[1] - numbers[0]:
                raise InputError(
                    f"frame {later} follows frame {earlier}: they must be evenly spaced"
                )
        head = decode(
            self._content[max(self._starts[0] - 100_000, 0) : self._starts[0]], self._encoding
        )
        self.above = [list(map(tidy, cells)) for _, cells in text_sheet(head).rows()]
        if sum(is_data(cells, MISSING) for cells in self.above) > 2:
            raise InputError("the rows above the first label have no frame's label")
