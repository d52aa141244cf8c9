"""Units of time and of temperature: how files spell them, and their conversion to the case's."""

import re
import unicodedata
from functools import lru_cache

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import one_of
from twoslab_fem.model.wall import ABSOLUTE_ZERO

# Each unit's spellings, and its nanoseconds. Those are whole numbers, so 300 ms is exactly 0.3 s.
_TIMES = {
    "ns": (r"ns(ec)?|nanosec\w*", 1.0),
    "us": (r"[uμ]s(ec)?|micros(ec\w*)?", 1e3),
    "ms": (r"ms(ec)?|millis(ec\w*)?", 1e6),
    "s": (r"s|se[ck]s?|second(e?s)?|sekunden?|segundos?", 1e9),
    "min": (r"mins?|minut\w*", 60e9),
    "h": (r"h|hrs?|hours?|stunden?|heures?|horas?", 3_600e9),
    "d": (r"d|days?|tage?|jours?|d[ií]as?", 86_400e9),
    "year": (r"yrs?|years?|jahre?", 365.25 * 86_400e9),
}
# The degree sign is often a stand-in, or was saved in another code page.
_DEGREE = r"(deg(rees?)?|grad|[\Woøâ]{0,2})[._]?"
# Each scale's spellings, the kelvins in its degree, and its reading at 0 °C.
_SCALES = {
    "celsius": (rf"{_DEGREE}c(elsius|entigrade)?", 1.0, 0.0),
    "kelvin": (rf"{_DEGREE}k(elvins?)?", 1.0, 273.15),
    "fahrenheit": (rf"{_DEGREE}f(ahrenheit)?", 5 / 9, 32.0),
    "millikelvin": ("mk", 1e-3, 273_150.0),
}
TIME_UNITS, TEMPERATURE_UNITS = tuple(_TIMES), tuple(_SCALES)
_SETTING = re.compile(
    r"(?im)^[#%! ]*(?:temp\w*|time)?[._ ]?units? *[=: ] *(?:temperature)? *(.*?) *$"
)


@lru_cache(1000)
def unit_of(text: str) -> str:
    """Return the unit of time or temperature that a text spells, or an empty text."""
    plain = unicodedata.normalize("NFKC", text).strip("()[] ").lower().replace(" ", "")
    return next(
        (u for u, (form, *_) in (_TIMES | _SCALES).items() if re.fullmatch(form, plain)), ""
    )


def settings(header: list[list[str]]) -> list[str]:
    """Return the units, as they are written, in lines such as `Units = Temperature (C)`."""
    return _SETTING.findall("\n".join(" ".join(cells) for cells in header))


def unit_in_settings(header: list[list[str]], among: tuple[str, ...]) -> str:
    """Return the one of these units that a file's settings name, if any."""
    if len(units := sorted({*map(unit_of, settings(header))} & {*among})) > 1:
        raise InputError(f"its settings name {' and '.join(units)}: put each unit in its heading")
    return "".join(units)


def seconds_in(unit: str | None) -> float:
    """Return the length of a unit of time. A case that names none counts in seconds."""
    return _TIMES[unit or "s"][1] / 1e9


def checked_time_unit(unit: str | None) -> str | None:
    """Return a user's `time_unit` under its usual name."""
    if unit is not None:
        one_of("time_unit", unit := unit_of(str(unit)) or unit, TIME_UNITS)
    return unit


class Units:
    """Converts the columns of a run's files to the case's `time_unit` and `temperature_unit`.

    Attributes:
        used: The units of the numbers returned so far, under those two names, where files said.
    """

    def __init__(self, time_unit: str | None, temperature_unit: str | None = None) -> None:
        if temperature_unit is not None:
            one_of("temperature_unit", temperature_unit, ABSOLUTE_ZERO)
        self.time, self._temperature = checked_time_unit(time_unit), temperature_unit
        self.used: dict[str, str] = {}

    def times(self, values: Array, unit: str, name: str) -> Array:
        """Convert the times called `name` from `unit`. Without one they are in the case's."""
        if unit not in _TIMES:
            return values
        if self.time is None and unit != "s":
            raise InputError(
                f'{name} is in {unit}, and the case names no unit of time: add time_unit = "s" as '
                "its first line, or whichever unit its diffusivities and durations are in"
            )
        wanted = self.used["time_unit"] = self.time or "s"
        return values if unit == wanted else values * _TIMES[unit][1] / _TIMES[wanted][1]

    def temperatures(self, values: Array, unit: str, name: str) -> Array:
        """Convert the temperatures called `name` from `unit`. Other quantities pass through."""
        if unit not in _SCALES:
            return values
        wanted = self.used.setdefault("temperature_unit", self._temperature or unit)
        if unit == wanted:
            return values
        if self._temperature is None:
            raise InputError(
                f"{name} is in {unit}, and other readings are in {wanted}: add temperature_unit = "
                '"celsius" or "kelvin" as the first line of the case, whichever its numbers are in'
            )
        return self.differences(values - _SCALES[unit][2], unit) + _SCALES[wanted][2]

    def differences(self, values: Array, unit: str) -> Array:
        """Convert differences of temperature, such as standard deviations, from `unit`."""
        return values * _SCALES[unit][1] if self._temperature and unit in _SCALES else values
