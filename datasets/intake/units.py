"""Units of measure, and reading them from a header."""

import re

import pandas as pd

_FOOT, _INCH = 0.3048, 0.0254
_DISTANCE = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "tenthsmm": 1e-4}
_DISTANCE |= {"ft": _FOOT, "in": _INCH, "yd": 3 * _FOOT, "mi": 5280 * _FOOT}
_AREA = {"m2": 1.0, "cm2": 1e-4, "mm2": 1e-6, "in2": _INCH**2, "ft2": _FOOT**2}
_STRESS = {"mpa": 1.0, "kpa": 1e-3, "bar": 0.1, "psi": 0.006894757293168, "ksi": 6.894757293168}
_OTHERS = [
    {"c": 1.0, "f": 5 / 9, "tenthsc": 0.1},
    {"v": 1.0, "kv": 1e3, "mv": 1e-3},
    {"ohmm": 1.0, "ohmcm": 0.01},
]
_SPELLINGS = {
    "m": "metre metres meter meters mètres metros ml",
    "km": "kms kilometre kilometres kilometer kilometers",
    "cm": "centimetre centimetres centimeter centimeters",
    "mm": "millimetre millimetres millimeter millimeters",
    "ft": "foot feet ' lf linearfeet linft footage ftus usft",
    "yd": "yds yard yards",
    "in": 'inch inches "',
    "mi": "mile miles mileage",
    "m2": "sqm",
    "cm2": "sqcm",
    "mm2": "sqmm",
    "in2": "sqin",
    "c": "degc degreec degreesc celsius",
    "f": "degf degreef degreesf fahrenheit",
    "v": "volt volts",
    "mpa": "n/mm2",
}
_STANDARD = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_WITH_UNIT = (
    r"(?i)(?P<name>.*?)[\s_(\[]+(?P<unit>ohm[\W_]?c?m|sq[\W_]?\w+|lin(?:ear)?[\W_]+f\w+)[)\]]?",
    r"(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]+)[)\]]",
    r"(?P<name>.*)[\s_(\[/,]+(?P<unit>[^\s_()\[\]]+)[)\]]?",
    r"(?P<name>.*\w)[-.](?P<unit>\w+)",
    r"(?i)(?P<name>.*(?:length|len|diameter|size))(?P<unit>[a-z]{1,10})",
    r"(?i)(?P<unit>feet|ft|lf|footage|miles|km|yards|met(?:re|er)s)[\s_]+"
    r"(?:(?:of[\s_]+)?(?:pipe|main)s?|in[\s_]+service)",
    r"(?i)(?P<unit>feet|ft|lf|mi|miles|km|yd|yards|mm)[\W_]+(?P<name>length|len|diameter|size)",
    r"(?i)(?P<name>.*(?:length|len))[\W_]+(?P<unit>feet|ft|lf|mi|miles|km|yd|yards)[\W_].*",
)


def standard(unit: str) -> str:
    word = re.sub(r"[\s^°·._-]", "", unit.lower().replace("²", "2").replace("ω", "ohm"))
    return _STANDARD.get(word, word)


def is_unit(word: str) -> bool:
    return any(standard(word) in own for own in (_DISTANCE, _AREA, _STRESS, *_OTHERS))


def nearest(size: float, like: str) -> str | None:
    """The unit that is this many of `like`, to 3%."""
    factors = family(like)
    return next((u for u, f in factors.items() if abs(f / factors[like] / size - 1) < 0.03), None)


def family(unit: str) -> dict[str, float]:
    """The units that convert to this one."""
    return next(f for f in (_DISTANCE, _AREA, _STRESS, *_OTHERS) if standard(unit) in f)


def convert(values: pd.Series, unit: str, to: str) -> pd.Series:
    factors, unit, to = family(to), standard(unit), standard(to)
    if unit == to:
        return values
    return (values - 32 if unit == "f" else values) * (factors[unit] / factors[to])


def split_header(header: str, like: str) -> tuple[str, str | None]:
    """`Length (ft)` as `Length` and `ft`, if it names a unit of the same kind as `like`."""
    for pattern in _WITH_UNIT:
        found = re.fullmatch(pattern, header)
        if found and standard(found["unit"]) in family(like):
            name = found.groupdict().get("name", "length")
            return re.sub(r"(?i)[\s_]in[\s_]*$", "", name), standard(found["unit"])
    return header, standard(header) if standard(header) in family(like) else None
