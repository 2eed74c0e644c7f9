"""Columns that a first study does not need, but that a further analysis could use."""

import re

from pipefit.datasets.guessing import contents
from pipefit.datasets.intake import headers, labels
from pipefit.datasets.intake.table import Table

_PROTECTION = r"anodes?|cathodic\w*|cp|retrofit\w*|kks"
_WORKS = (
    r"(?:re|slip)?lin(?:ed|ing|er)|reline|cipp|cml|rehab\w*|renovat\w*|(?:re)?coat(?:ed|ing)"
    r"|wrap\w*|cleaned|prv|sanier\w*|auskleidung|gainage|chemisage"
)
_SURROUNDINGS = r"soil|boden\w*|sol|pressure|bedding|traffic|joint|corrosiv\w*|shallow"
_CONSEQUENCE = r"criticality|consequences?|cof"
_FEWEST_PIPES, _MOST_KINDS = 10, 20


def _named(table: Table, words: str) -> list[str]:
    return [header for header in table.single_headers if headers.has_word(header, words)]


def anodes(log: Table) -> dict[str, float]:
    """Yes-or-no columns about anodes, each with its share of yes."""
    found = {}
    for header in _named(log, _PROTECTION):
        text = log.text(header)
        flags = labels.flags(text)
        if (flags == 1).any() and (flags.notna() | labels.is_unknown(text)).all():
            found[header] = float((flags == 1).mean())
    return found


def protection(stock: Table) -> dict[str, int]:
    """Columns that date cathodic protection, each with its number of pipes."""
    return _dated(stock, _named(stock, _PROTECTION), (1900, 9999))


def works(stock: Table, years: tuple[int, int]) -> dict[str, int]:
    """Columns that date lining and the like within the recorded years, with their pipe counts."""
    return _dated(stock, _named(stock, _WORKS), (years[0], years[1] - 1))


def _dated(stock: Table, among: list[str], years: tuple[int, int]) -> dict[str, int]:
    found = {}
    for header in (h for h in among if not re.search("(?i)cost|length|thick|diam|size", h)):
        dates = stock.dates(header, strict=False).readings[0]
        count = int(dates.year.between(*years).sum())
        if count >= _FEWEST_PIPES and dates.unreadable.sum() < 0.1 * dates.year.count():
            found[header] = count
    return found


def attributes(stock: Table) -> list[str]:
    """Columns that may explain break rates, and that no later break could have changed."""
    return [
        header
        for header in _named(stock, _SURROUNDINGS)
        if not contents.dates_in(stock, header)
        and (
            1 < stock.text(header).nunique() <= _MOST_KINDS
            or contents.values_in(stock, header).nunique() > _MOST_KINDS
        )
    ]


def consequence(stock: Table) -> str | None:
    scored = (h for h in _named(stock, _CONSEQUENCE) if contents.values_in(stock, h).nunique() > 1)
    return next(scored, None)
