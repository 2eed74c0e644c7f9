"""Numbers in words, with only the digits that their uncertainty supports."""

import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

MISSING = "–"
_LARGE = ((1e9, "bn"), (1e6, "M"), (1, ""))


def _rounded(value: float, decimals: int) -> str:
    if abs(value) >= 1e13 or (0 < abs(value) < 1e-6 and decimals > 7):
        return f"{value:.1e}"
    text = f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"
    return text.replace("-", "−")


def _decimals(size: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(size))) if size else 0


def number(value: Any, digits: int = 2) -> str:
    if pd.isna(value):
        return MISSING
    if math.isinf(value):
        return "no limit"
    return _rounded(value, min(_decimals(value, digits), 99 if value % 1 else 0))


def spanned(estimate: float, lower: float, upper: float, whole: bool = False) -> list[str]:
    """The three values, rounded to the first digit or two in which the limits differ."""
    values = [estimate, lower, upper]
    width = upper - lower
    if not (math.isfinite(width) and width > 1e-9 * abs(estimate)):
        return [number(value, 3 if width < math.inf else 2) for value in values]
    decimals = _decimals(width / 8, 1)
    texts = []
    for value in values:
        # A small value beside a wide interval keeps its own first digit, not a misleading zero.
        own = max(decimals, _decimals(value, 1)) if lower > 0 else decimals
        texts.append(_rounded(value, min(own, 0) if whole and (value >= 1 or not value) else own))
    return texts


def ranged(estimate: float, lower: float, upper: float, unit: str = "", whole: bool = False) -> str:
    """`12 km (9 to 16)`. `unit` is a pattern such as `{} km` or `${}`."""
    if pd.isna(estimate):
        return MISSING
    middle, low, high = spanned(estimate, lower, upper, whole)
    text = unit.replace("{}", middle).replace("$−", "−$") if unit else middle
    if unit.endswith("{}") and len(unit) > 2 and max(abs(estimate), abs(upper)) >= 1e6:
        return money_ranged(estimate, lower, upper, unit[:-2])
    return text if low == high == middle or lower == upper else f"{text} ({low} to {high})"


def each_ranged(rows: pd.DataFrame, *columns: str, whole: bool = False) -> list[str]:
    """`ranged` for every row. `columns` replace the first of `estimate`, `lower` and `upper`."""
    names = [*columns, *("estimate", "lower", "upper")[len(columns) :]]
    return [ranged(a, b, c, whole=whole) for a, b, c in rows[names].to_numpy(float)]


def span(ends: Iterable[str]) -> str:
    """`3 to 5`, or `3` if both ends are the same."""
    return " to ".join(dict.fromkeys(ends))


def chance(probability: float, draws: int | None = None) -> str:
    """Never 0% or 100% for something merely unlikely or likely.

    What none of `draws` shows may still have a chance of three in that many.
    """
    if pd.isna(probability):
        return MISSING
    if draws and min(probability, 1 - probability) < 0.5 / draws:
        unseen = min(math.ceil(300 / draws), 50)
        return f"over {100 - unseen}%" if probability > 0.5 else f"under {unseen}%"
    if probability < 0.001:
        return "under 0.1%"
    if probability > 0.99:
        return "over 99%"
    return f"{probability:.0%}" if probability >= 0.0095 else f"{probability:.1%}"


def share(value: float) -> str:
    if value >= 9:
        return "ten times or more"
    return "under 1%" if value < 0.01 else f"about {number(100 * value, 2 if value >= 0.1 else 1)}%"


def a_chance(probability: float, draws: int | None = None) -> str:
    """`a 70% chance`, `an 80% chance`, `over a 99% chance`."""
    *bound, figure = chance(probability, draws).split()
    article = "an" if figure.startswith(("8", "11%", "18%")) else "a"
    return " ".join([*bound, article, figure, "chance"])


def money(amount: float, currency: str, digits: int = 2) -> str:
    """`$41,000`, `$2.5M`, `−$1.2bn`."""
    size = float(f"{abs(amount):.{digits}g}")
    unit, suffix = next(pair for pair in _LARGE if size >= pair[0] or pair[0] == 1)
    return f"{'−' if amount < 0 else ''}{currency}{number(size / unit, digits)}{suffix}"


def stated_money(amount: float, currency: str) -> str:
    """A price or a budget, which is exact: `$1.25M`, `$812,500`."""
    text = money(amount, currency, 4)
    return re.sub(r"(\.\d*?)0+(?=\D*$)", r"\1", text).replace(".M", "M").replace(".bn", "bn")


def money_ranged(amount: float, lower: float, upper: float, currency: str) -> str:
    digits = 3 if upper - lower < 0.3 * abs(amount) else 2
    middle, low, high = (money(value, currency, digits) for value in (amount, lower, upper))
    return middle if low == high else f"{middle} ({low} to {high})"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def chance_ranged(probability: float, lower: float, upper: float) -> str:
    texts = [chance(value) for value in (probability, lower, upper)]
    return texts[0] if len(set(texts)) == 1 else "{} ({} to {})".format(*texts)


def each_chance(rows: pd.DataFrame) -> list[str]:
    """`chance_ranged` for every row's `probability`, `lower` and `upper`."""
    return [chance_ranged(*row) for row in rows[["probability", "lower", "upper"]].to_numpy(float)]


def growth(estimate: float, lower: float, upper: float) -> str:
    """A change in ln N as a percentage."""
    if upper > math.log(100):
        return "an amount that the records cannot bound"
    middle, low, high = (100 * math.expm1(value) for value in (estimate, lower, upper))
    return ranged(middle, low, high, "{}%")


def percent(estimate: float, lower: float, upper: float) -> str:
    """With the same digits as the number itself, as a table of parameters shows it."""
    return ranged(100 * estimate, 100 * lower, 100 * upper, "{}%")


def year(value: Any, beyond: str = "beyond the horizon") -> str:
    return beyond if pd.isna(value) or math.isinf(value) else f"{value:.0f}"


def joined(items: Iterable[str], most: int = 10) -> str:
    """`a, b and c`."""
    words = list(items)
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def named(group: str, whole: str = "All pipes") -> str:
    return whole if group == "all" else group


def prefix(group: str | None) -> str:
    """What opens a sentence about a group: nothing, if it is about them all."""
    return "" if group in (None, "all") else f"{group}: "


def replacement(row: pd.Series) -> str:
    """The year and its interval, from `replace_year`, `replace_lower` and `replace_upper`."""
    if pd.isna(row.replace_year):
        return "not within the horizon"
    if year(row.replace_lower) == year(row.replace_upper):
        return year(row.replace_year)
    return f"{row.replace_year} ({row.replace_lower} to {year(row.replace_upper)})"
