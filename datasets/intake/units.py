"""Units of measure, and reading them from a header."""

import re

import pandas as pd

_FOOT, _INCH = 0.3048, 0.0254
_DISTANCE = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": _FOOT, "in": _INCH, "mi": 1609.344}
_AREA = {"m2": 1.0, "cm2": 1e-4, "mm2": 1e-6, "in2": _INCH**2, "ft2": _FOOT**2}
_STRESS = {"mpa": 1.0, "kpa": 1e-3, "bar": 0.1, "psi": 0.006894757293168, "ksi": 6.894757293168}
_OTHERS = [{"c": 1.0, "f": 5 / 9}, {"v": 1.0, "kv": 1e3, "mv": 1e-3}, {"ohmm": 1.0, "ohmcm": 0.01}]
_SPELLINGS = {
    "m": "metre metres meter meters",
    "km": "kms kilometre kilometres kilometer kilometers",
    "cm": "centimetre centimetres centimeter centimeters",
    "mm": "millimetre millimetres millimeter millimeters",
    "ft": "foot feet '",
    "in": 'inch inches "',
    "mi": "mile miles",
    "m2": "sqm",
    "cm2": "sqcm",
    "mm2": "sqmm",
    "in2": "sqin",
    "c": "degc celsius",
    "f": "degf fahrenheit",
    "v": "volt volts",
    "mpa": "n/mm2",
}
_STANDARD = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def standard(unit: str) -> str:
    word = re.sub(r"[\s^°·._-]", "", unit.lower().replace("²", "2").replace("ω", "ohm"))
    return _STANDARD.get(word, word)


def family(unit: str) -> dict[str, float]:
    """The units that convert to this one."""
    return next(f for f in (_DISTANCE, _AREA, _STRESS, *_OTHERS) if standard(unit) in f)


def convert(values: pd.Series, unit: str, to: str) -> pd.Series:
    factors, unit, to = family(to), standard(unit), standard(to)
    if unit == to:
        return values
    return (values - 32 if unit == "f" else values) * (factors[unit] / factors[to])


def split_header(header: str, like: str) -> tuple[str, str | None]:
    """`Length (ft)` as `Length` and `ft`, if it ends in a unit of the same kind as `like`."""
    for pattern in (r"(.*?)[\s_(\[]+(ohm[\W_]?c?m|sq[\W_]?\w+)", r"(.*)[\s_(\[/,]+([^\s_()\[\]]+)"):
        found = re.fullmatch(pattern + r"[)\]]?", header, re.IGNORECASE)
        if found and standard(found[2]) in family(like):
            return re.sub(r"[\s_]in[\s_]*$", "", found[1]), standard(found[2])
    return header, standard(header) if standard(header) in family(like) else None
