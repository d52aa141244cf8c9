"""What the input decks of Abaqus and Nastran share: included files, and curvilinear coordinates."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.meshes.raw_mesh import MAX_TEXT_BYTES
from twoslab_fem.io.text import decode, require_file

# No model has more, and files that include one another would go on for ever.
_MOST_FILES, _DEEPEST = 1000, 20


def deck_text(path: Path, include: re.Pattern[str]) -> str:
    """Return a deck, with each file that it names put in its place.

    A match of `include` gives way to its group "kept", and then the file in its group "file".
    """
    sizes: list[int] = []

    def text_of(file: Path, depth: int) -> str:
        require_file(file, MAX_TEXT_BYTES)
        sizes.append(file.stat().st_size)
        if depth > _DEEPEST or len(sizes) > _MOST_FILES or sum(sizes) > MAX_TEXT_BYTES:
            raise InputError("it includes itself, or more files than the limit: export it as one")
        return include.sub(lambda match: inserted(match, file, depth), decode(file.read_bytes()))

    def inserted(match: re.Match[str], file: Path, depth: int) -> str:
        name = re.sub(r"\s*\n\s*", "", match["file"]).strip(" '\"").replace("\\", "/")
        # Solvers look beside the main deck, and some beside the including file.
        folder = path.parent if (path.parent / name).exists() else file.parent
        with located(name[:80]):
            return f"{match['kept'] or ''}\n{text_of(folder / name, depth + 1)}"

    return text_of(path, 0)


def from_cylindrical(points: Array) -> Array:
    """Turn rows (r, θ in degrees, z) into (x, y, z)."""
    radius, angle = points[:, 0], np.radians(points[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])


def section_size(fields: Iterable[str]) -> str:
    """Return a section's thickness or dimensions as text, alike however they were spelt."""

    def spelt(field: str) -> str:
        try:
            return f"{float(field):.4g}"
        except ValueError:
            # A deck may give the name of a parameter.
            return field[:20]

    return " × ".join(map(spelt, fields))
