"""Opening the user's files, and decoding their text however it was saved."""

import math
import re
from pathlib import Path
from typing import Any

from twoslab_fem.errors import InputError
from twoslab_fem.io.kinds import kind_of

# Left free to choose among all code pages, the library garbles the names in long Western files.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def require_file(path: Path, most_bytes: float) -> None:
    """Raise unless `path` is a readable file of at most `most_bytes`. The caller names the path."""
    try:
        if not path.is_file():
            raise InputError("there is no such file: check the path")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    if size > most_bytes:
        raise InputError(f"{size / 1e6:.0f} MB is past the limit of {most_bytes / 1e6:.0f} MB")
    if size == 0:
        raise InputError("the file is empty")


def parse_xml(content: bytes) -> Any:
    """Return the root of an XML document, which may declare no entities."""
    from defusedxml import ElementTree

    try:
        return ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        ends_early = re.match("no element found|unclosed token", str(error))
        fault = "cut short" if ends_early else "not well-formed XML"
        raise InputError(f"it is {kind_of(content) or f'{fault} ({error})'}") from error


def is_plain(content: bytes) -> bool:
    """Tell whether a file's first line is ASCII, as that of every binary mesh is."""
    return bool(re.match(rb"[\t -~]*(\r?\n|\Z)", content[:200]))


def as_edited(content: bytes) -> bytes:
    """Undo an editor's byte-order mark, UTF-16 or line ends, in a mesh that may be binary."""
    return content if is_plain(content) else decode(content).encode()


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Decode Unicode, Western text or a given `encoding`, and end every line with a line feed."""
    from charset_normalizer import from_bytes

    if kind := kind_of(raw[:200]):
        raise InputError(f"it is {kind}")
    try:
        if encoding:
            text = raw.decode(encoding)
        else:
            matches = from_bytes(raw, threshold=math.inf, cp_isolation=_ENCODINGS)
            text = str(min(matches, key=_rank))
    except (LookupError, ValueError) as error:
        raise InputError(f"it cannot be decoded ({error}): correct --encoding") from error
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("this is not a text file, nor a binary one that is read: save it as text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _rank(match: Any) -> tuple[bool, bool]:
    """Put UTF-8 first, and then text with lines. The library ranks by language, not by numbers."""
    text = str(match)
    return "utf_8" not in match.could_be_from_charset or "\0" in text[:100], "\n" not in text
