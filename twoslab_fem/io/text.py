"""Opening the user's files, and decoding their text however it was saved."""

import codecs
from pathlib import Path

from twoslab_fem.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page, and end every line with a line feed.

    Code pages agree on digits and separators, so taking one for another can only garble a name.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(
                f"its {encoding} text is damaged or cut short: save it again"
            ) from error
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("this is not a text file: save it as text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
