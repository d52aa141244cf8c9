"""Opening the user's files, and decoding their text however it was saved."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from twoslab_fem.errors import InputError
from twoslab_fem.io.kinds import kind_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    f"cp{number}" for number in (1252, 1251, 1250, *range(1253, 1259), 874, 932, 949, 950)
]
_CODE_PAGES += ["gb18030", "euc_jp", "koi8_r", "cp866", "cp850", "cp852", "mac_roman"]
_CODE_PAGES += ["iso8859_2", "iso8859_5", "iso8859_7", "iso8859_15"]
# Names stand in a file's first lines.
_HEAD = 200_000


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


def as_edited(content: bytes) -> bytes:
    """Undo an editor's byte-order mark, UTF-16 or line ends, which no binary mesh begins with."""
    head = content[:200]
    is_marked = head.startswith(tuple(mark for mark, _ in _MARKS)) or head[1:8:2] == bytes(4)
    return (
        decode(content).encode() if is_marked or (b"\r" in head and b"\n" not in head) else content
    )


def is_plain(head: bytes) -> bool:
    """Tell whether a text's digits and line feeds are single bytes, so that any part decodes."""
    return b"\0" not in head and (b"\n" in head or b"\r" not in head)


def decode(raw: bytes, names: Sequence[str] = ()) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a code page, and end every line with a line feed.

    Code pages agree on digits and separators, so taking one for another can only garble a name.
    `names` are some that the text should hold.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4000]
    if kind := kind_of(head):
        raise InputError(f"it is {kind}")
    # In UTF-16 most letters have a zero byte, always on the same side.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding is None and max(even, odd) > len(head) // 4 + 10 * min(even, odd):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(
                f"its {encoding} text is damaged or cut short: save it again"
            ) from error
        raw = raw.removeprefix(codecs.BOM_UTF8)
        text = raw.decode(_code_page(raw[:_HEAD], names), errors="replace")
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("this is not a text file, nor a binary one that is read: save it as text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _code_page(head: bytes, names: Sequence[str]) -> str:
    """Return the code page that shows the most names; else a guess, if the script is not Latin."""
    shown = {
        page: sum(name.casefold() in head.decode(page, "replace").casefold() for name in names)
        for page in _CODE_PAGES
    }
    if min(shown.values()) < max(shown.values()):
        return max(shown, key=shown.__getitem__)
    if not re.search(rb"[\x80-\xff]{3}", head):
        return _CODE_PAGES[0]
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in head.splitlines() if not line.isascii())
    guess = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else _CODE_PAGES[0]
