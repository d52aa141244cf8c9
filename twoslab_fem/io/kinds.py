"""Telling the truth about a file that is not read: what it is, or where the reader stopped."""

import lzma
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from zipfile import BadZipFile

from twoslab_fem.errors import InputError, TwoslabError

_AS_TEXT = "which is not read: export it as text from the program that wrote it"
# Files that people give by mistake, by their first bytes.
_KINDS = {
    rb"CDF[\x01\x02\x05]": "NetCDF or Exodus, which is not read: convert it in ParaView",
    rb"\x89HDF": "HDF5, and not of a kind that is read here: export it in another format",
    rb"\xc0\xa8\xa3\xa9ADF": "CGNS, which is not read: open it in Gmsh, and save it as .msh",
    rb"\x1f\x8b|BZh\d1|\xfd7zXZ|7z\xbc\xaf|Rar!|PK\x03\x04": "an archive: unpack it",
    rb"version https://git-lfs": "only a pointer to the real file: run git lfs pull",
    rb"TDS[mh]": f"a LabVIEW TDMS file, {_AS_TEXT}",
    rb'"TOB[123]"': f"a Campbell binary table, {_AS_TEXT}",
    rb"HOBO[^ -~\s]": f"a HOBO logger's own file, {_AS_TEXT}",
    rb"\$Common\s": f"a Graphtec GBD file, {_AS_TEXT}",
    rb"(FFF|AFF)\x00": (
        "a FLIR sequence (.seq or .csq), which is not read: export its temperatures from FLIR's "
        "software as CSV, in one file or a file for each frame, or as a 32-bit floating-point TIFF"
    ),
    rb"PAR1[^ -~]": f"a Parquet table, {_AS_TEXT}",
    rb"SQLite format": f"an SQLite database, {_AS_TEXT}",
    rb"%PDF-": f"a PDF document, {_AS_TEXT}",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never opened: save the arrays with numpy.savez",
}


def kind_of(head: bytes) -> str | None:
    """Say what a file is and what to do, if its first bytes show a kind that is not text."""
    return next((kind for mark, kind in _KINDS.items() if re.match(mark, head)), None)


@contextmanager
def parsing(form: str) -> Iterator[None]:
    """Refuse what a parser stumbles over. That may be damage or a rare feature: say neither."""
    try:
        yield
    except TwoslabError:
        raise
    except (
        *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError),
        *(NameError, OSError, EOFError, SyntaxError, struct.error),
        *(zlib.error, lzma.LZMAError, BadZipFile),
    ) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"it could not be read as {form} ({reason[:150]}): export it again, or otherwise"
        ) from error
