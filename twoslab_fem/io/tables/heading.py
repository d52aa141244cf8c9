"""What the text above a column says: its name, its unit and its role."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from twoslab_fem.io.tables.units import TEMPERATURE_UNITS, TIME_UNITS, unit_of

LENGTHS = {"m", "cm", "mm", "um", "μm", "nm", "in", "ft"}
_AXIS = r"(points?|pos|position|coord|coords|coordinates?)"
_PATTERNS = {
    "x": rf"x|{_AXIS}[x0]|x{_AXIS}|position|depth|distance",
    "y": rf"y|{_AXIS}[y1]|y{_AXIS}",
    "z": rf"z|{_AXIS}[z2]|z{_AXIS}",
    "T": r"temp|temperature?|temperatura",
    "t": r"time|timestamp|timestampend|datetime|elapsed|elapsedtime|zeit|temps|tiempo",
    "sigma": r"(t|temp|temperature)?(sigma|σ|std|stdev|stddev|sd|standarddeviation|uncertainty)t?",
}
_TAIL = re.compile(r"(.+?)(?: in | ?[/_ ,] ?)((?:deg\w*\.? |° )?[^\s/]+)")
_FLUX = re.compile(r"(?i)(?<![a-z])[km]?w[ /_]*c?m(?![a-z])")
# These end in no unit: T_f is a fluid's temperature, T_s a surface's, and type K a thermocouple.
_LETTERED = re.compile(r"(?!.*(?i:temp)).*[_ ][cfk]|.*(?i:type?)[_ ]K|T_(s|d|h|min)")


@dataclass(frozen=True)
class Heading:
    """A column's heading.

    Attributes:
        text: As it is written.
        name: The text without its unit.
        unit: Of time, temperature or length, if one is named.
        is_flux: Whether it names the unit of a heat flux, such as W/m².
        aliases: Other names that the column goes by.
        is_average: Whether each value is the mean over the time since the row before.
    """

    text: str = ""
    name: str = ""
    unit: str = ""
    is_flux: bool = False
    aliases: tuple[str, ...] = ()
    is_average: bool = False

    @classmethod
    def of(cls, text: str, below: Sequence[str] = (), row: Sequence[str] = ()) -> "Heading":
        """Split forms such as `x (mm)`, `T [K]`, `x/mm` and `x_mm`.

        Args:
            text: The heading.
            below: The cells between it and the numbers, of which one may be its unit.
            row: The other headings. Beside `Probe A`, the C of `Probe C` is no unit.
        """
        plain = unicodedata.normalize("NFKC", text).split(" @ ")[0].strip(" '\"")
        name = re.sub(r"(?<=.)\s*[(\[].*[)\]]$", "", plain)
        units = re.findall(r"[(\[]([^()\[\]]*)[)\]]", plain)
        stem = re.split(r" *[(\[]", plain)[0]
        if (tail := _TAIL.fullmatch(stem)) and known_unit(tail[2]):
            name = tail[1] if name == plain else name
            is_label = _LETTERED.fullmatch(stem) or {stem[:-1] + "A", stem[:-1] + "B"} & {*row}
            units += [] if is_label else [tail[2]]
        units += re.findall(r"(?i:temp|temperature)([CFK])$", stem)
        units += [*below, name if len(name) > 2 or name == "ms" else ""]
        # BenchLink writes 101 <top> (C) or 101 (C)- top, and HOBO Temp, °C (S/N: 7, LBL: top).
        labels = re.findall(r"<([^<>]+)>|LBL: *([^,)]+)|\)- *(.+)", text)
        aliases = tuple(map(str.strip, (re.split(r"[<,(]", name)[0], *map("".join, labels))))
        unit = next(filter(None, map(known_unit, units)), "")
        is_flux = any(_FLUX.search(cell) for cell in (text, *below))
        return cls(text, name.strip(), unit, is_flux, aliases, "Avg" in below)

    @property
    def is_duration(self) -> bool:
        """Whether it says that it counts time, and so holds no dates."""
        return self.unit in TIME_UNITS or bool(re.search(r"(?i)elapsed|\bsec", self.name))

    @property
    def is_date(self) -> bool:
        """Whether it says that it holds dates."""
        return bool(re.search("(?i)date|datum", self.name))

    @property
    def role(self) -> str | None:
        """What the name says the column is; "t?" for a bare t or T."""
        key = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", self.name)).lower()
        if key == "t":
            return "t" if self.is_duration else "T" if self.unit in TEMPERATURE_UNITS else "t?"
        return next((role for role, form in _PATTERNS.items() if re.fullmatch(form, key)), None)


def known_unit(text: str) -> str:
    """Return the unit of time, temperature or length that a text spells, or an empty text."""
    plain = unicodedata.normalize("NFKC", text).strip("()[] ").lower()
    return plain if plain in LENGTHS else unit_of(text)
