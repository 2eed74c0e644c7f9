"""Which of a table's unused columns could be a covariate that the model lacks."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.places import EAST, NORTH
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.headers import has_word
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.fitting.results.checks import Check

ID, PLACE, OUTCOME = "ids or free text", "coordinates", "may record the outcome itself"
REPEAT, DATES, UNREADABLE = "repeat a variable of the model", "dates", "could not be read"
_BEYOND_THE_LIMIT = "beyond the first 60 columns"
MOST_AREAS, _MOST_COLUMNS, _FEWEST_OF_A_LEVEL = 150, 60, 8

_OF_AN_ID = r"\w*id|guid|uuid|no|nr|num|number|key|index|row|ref|unnamed|serial"
_OF_TEXT = "comments?|notes?|remarks?|description|address|label|geometry|geom|wkt|url"
_OF_A_DATE = r"\w*date\w*|year|yr|time|timestamp|created|edited|updated|modified"
_OF_THE_OUTCOME = (
    r"\w*(break|broke|burst|fail|leak|repair|incident)\w*|brks?|condition|cond|score|risk|lof|pof"
    r"|likelihood|rating|grade|priority|rank|rul|remaining|residual|strength|loss|degraded|status"
    r"|replace\w*"
)
_OF_A_CAUSE = r"soil\w*|ground|corros\w*|traffic|water|pressure|frost|flood|slope|steel|class"
"""With one of these, a score or a risk is of the surroundings, and not of the pipe's record."""


@dataclass
class Candidates:
    usable: dict[str, pd.Series] = field(default_factory=dict)
    dates: dict[str, pd.Series] = field(default_factory=dict)
    """As decimal years."""
    untested: dict[str, str] = field(default_factory=dict)
    """Each with the reason."""

    def leave_out(self, header: str, reason: str) -> None:
        self.usable.pop(header, None)
        self.dates.pop(header, None)
        self.untested[header] = reason

    def account(self, analysis: str) -> list[Check]:
        """So that no column goes untested without a word."""
        reasons = pd.Series(self.untested, dtype="str")
        parts = [f"{listing(same.index, 12)} ({why})" for why, same in reasons.groupby(reasons)]
        message = f"Not tested as covariates: {'; '.join(parts)}."
        return [Check(analysis, "all", "untested_columns", "pass", message)] if parts else []


def candidates(user: UserRows, headers: Iterable[str], modelled: pd.DataFrame) -> Candidates:
    """Sorts the `headers`. `modelled` has the numbers that the model already uses, row by row."""
    found = Candidates()
    for header in headers:
        if has_word(header, f"{_OF_AN_ID}|{_OF_TEXT}") and user.is_mostly_distinct_text(header):
            found.untested[header] = ID
            continue
        try:
            values = user.column(header)
            if values.nunique(dropna=False) < 2:
                continue
            years = _as_years(user, header, values)
        except InputError:
            found.untested[header] = UNREADABLE
            continue
        if len(found.usable) + len(found.dates) >= _MOST_COLUMNS:
            found.untested[header] = _BEYOND_THE_LIMIT
        elif has_word(header, _OF_THE_OUTCOME) and not has_word(header, _OF_A_CAUSE):
            found.untested[header] = OUTCOME
        elif _repeats(values if years is None else years, modelled):
            found.untested[header] = REPEAT
        elif years is not None:
            found.dates[header] = years
        elif reason := _why_no_covariate(header, values):
            found.untested[header] = reason
        else:
            found.usable[header] = values
    return found


def _as_years(user: UserRows, header: str, values: pd.Series) -> pd.Series | None:
    known = values.dropna()
    if values.dtype.kind == "f":
        is_years = bool(((known % 1 == 0) & known.between(1850, 2100)).all())
        looks_dated = is_years and (has_word(header, _OF_A_DATE) or known.min() >= 1900)
    else:
        looks_dated = known.head(200).str.match(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}").mean() > 0.8
    if not looks_dated or known.empty:
        return None
    years = user.years(header)
    return years if years.count() > 0.5 * len(known) else None


def _why_no_covariate(header: str, values: pd.Series) -> str:
    distinct, is_number = values.nunique(), values.dtype.kind == "f"
    are_few = distinct <= min(MOST_AREAS, max(len(values) / _FEWEST_OF_A_LEVEL, 2))
    if has_word(header, _OF_TEXT) or not (is_number or are_few):
        return ID
    if is_number and not are_few:
        if has_word(header, f"{EAST}|{NORTH}|coord\\w*"):
            return PLACE
        is_whole = bool((values.dropna() % 1 == 0).all())
        if is_whole and (has_word(header, _OF_AN_ID) or distinct > 0.95 * len(values)):
            return ID
    return ""


def _repeats(values: pd.Series, modelled: pd.DataFrame) -> bool:
    """Such as an age beside the year of laying, or a length in other units."""
    if values.dtype.kind != "f" or values.count() < 0.9 * len(values) or modelled.empty:
        return False
    some = slice(None, None, 1 + len(values) // 5000)
    ranks, theirs = values.iloc[some].rank(), modelled.reset_index(drop=True).iloc[some].rank()
    with np.errstate(all="ignore"):  # A constant has no correlation.
        return bool((theirs.corrwith(ranks).abs() > 0.99).any())
