"""Tell a column by its values, where its header says nothing."""

import re
from datetime import date

import numpy as np
import pandas as pd

from pipefit.datasets.intake import dates, labels, numbers
from pipefit.datasets.intake.table import Table

YEAR = "yy|yr|year|jahr|jaar|ann[ée]e|año"
_SAMPLE = 1_000
_DATE = (
    r"(?:18|19|20)\d\d(?:\.0)?|(?:18|19|20)\d{6}(?:\d{4,6})?|-?\d{11,13}|\d\d?\W\w{1,9}\W\d\d\b.*"
    r"|(?:18|19|20)\d\d(?:[-/]\d.*|\W?[Qq][1-4]|\.\d\d?\.\d.*)|.*[^\d.,](?:18|19|20)\d\d\b.*|\d\d?\.\d\d?\.\d{4}.*"
)
_NOMINAL_SIZES = (
    (2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48),
    (25, 32, 40, 50, 63, 75, 80, 90, 100, 110, 125, 150, 160, 175, 180, 200, 225, 250, 300, 315),
    (350, 375, 400, 450, 500, 600, 750, 900, 1000, 1050, 1200),
)
_USUAL_LENGTHS = (80, 260, 0.08, 0.05)
"""The usual length of a pipe, in metres, feet, km and miles."""


def _some(table: Table, header: str) -> pd.Series:
    """A sample of a column's known cells. It is empty if most cells are unknown."""
    text = table.text(header).iloc[:: 1 + len(table.index) // _SAMPLE]
    known = text[~labels.is_unknown(text) & ~text.isin(["0", "9999"])]
    return known if len(known) > 0.4 * len(text) else known.iloc[:0]


def are_dates(text: pd.Series) -> bool:
    return bool(text.str.fullmatch(_DATE).mean() >= 0.9)


def dates_in(table: Table, header: str) -> dates.Dates | None:
    """A sample of a column as dates, if nearly all of it is dates or years in the past."""
    text = _some(table, header)
    serial = r"|\d{4,5}(?:\.\d+)?" if re.search("(?i)date|datum|fecha", header) else ""
    if text.empty or text.str.fullmatch(_DATE + serial).mean() < 0.9:
        return None
    found = dates.parse(text, None, date.today()).readings[0]
    return found if found.year.between(1800, date.today().year).mean() >= 0.85 else None


def is_old(table: Table, header: str) -> bool:
    """Whether many of a column's dates are older than any log."""
    found = dates_in(table, header)
    return found is not None and found.year.quantile(0.25) < 1980


def years_of_laying(table: Table, among: list[str]) -> list[str]:
    """The columns of dates that are spread over decades, oldest first."""
    years = {header: found.year for header in among if (found := dates_in(table, header))}
    for header in (h for h in among if re.search(f"(?i){YEAR}|date", h) and h not in years):
        if (short := dates.from_two_digits(_some(table, header), date.today().year)).count() > 10:
            years[header] = short
    spread = [h for h, year in years.items() if year.quantile(0.95) - year.quantile(0.05) >= 8]
    return sorted(spread, key=lambda header: years[header].mean())


def dates_of_events(table: Table, among: list[str], to_the_month: bool) -> list[str]:
    """The columns of recent dates that span a few years, as the date of an export does not."""
    found = {header: own for header in among if (own := dates_in(table, header))}
    return [
        header
        for header, own in found.items()
        if ((own.month > 0).mean() > 0.5) == to_the_month
        and own.year.nunique() >= 2
        and own.stamp.nunique() >= (min(12, len(own.year) / 2) if to_the_month else 3)
        and own.year.median() >= 1975
    ]


def values_in(table: Table, header: str) -> pd.Series:
    """A sample of a column as numbers. It is empty unless nearly all of it is numbers."""
    text = numbers.split_unit(_some(table, header))[0]
    values = numbers.parse(text, numbers.evident_mark(text) or ".", None, ".")
    return values.dropna() if values.notna().mean() > 0.9 else values.iloc[:0]


def lengths(table: Table, among: list[str]) -> list[str]:
    """The columns that could be lengths, being positive and widely varied. Likeliest first."""
    oddness = {}
    for header in among:
        values = values_in(table, header)
        if len(values) < 10 or (values > 0).mean() < 0.95 or are_sizes(values):
            continue
        low, middle, high = values[values > 0].quantile([0.1, 0.5, 0.9])
        is_whole = (values % 1 == 0).all()
        is_id = is_whole and table.text(header).nunique() > 0.97 * len(table.index)
        if high > 2 * low and values.nunique() >= min(30, 0.5 * len(values)) and not is_id:
            distance = np.abs(np.log(middle / np.array(_USUAL_LENGTHS))).min()
            skew = np.log((high - middle) / max(middle - low, 1e-9 * middle) + 1e-9)
            if distance < 1.8:
                oddness[header] = distance - np.clip(skew, -1, 1) + 0.3 * is_whole
    return sorted(oddness, key=oddness.__getitem__)


def are_sizes(values: pd.Series) -> bool:
    inches, *millimetres = _NOMINAL_SIZES
    shares = values.isin(inches).mean(), values.isin(np.concatenate(millimetres)).mean()
    return values.nunique() > 1 and max(shares) > 0.9 and values.median() >= 6


def materials(table: Table, among: list[str]) -> list[str]:
    def share(header: str) -> float:
        usual = _some(table, header).value_counts(normalize=True).head(20)
        return sum(own for name, own in usual.items() if labels.is_material(str(name)))

    return [header for header in among if share(header) > 0.5]
