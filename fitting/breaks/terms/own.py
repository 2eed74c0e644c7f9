"""A user's own terms: tried before a fit, and known again after it is saved with no code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks.arrays.network import Columns
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.inference.namespaces import NUMPY

_SAMPLED_PIPES, _YEARS_ABOUT_THE_LAST = 5, np.array([-20, -10, -5, -1, 0, 1, 5, 10, 30])


@dataclass(frozen=True)
class TermRecord:
    """What a saved fit says of a term."""

    name: str
    parameters: list[str]
    columns: dict[str, list[float | str | None]]
    dates: dict[str, list[float | None]]
    """A few pipes' values."""
    fingerprint: list[float]
    """The formula's values for those pipes, which show that a term is still the same."""


def record(term: Term, pipes: pd.DataFrame, years: np.ndarray) -> TermRecord:
    """Raises InputError for a term that could not be fitted to these pipes and years."""
    name = type(term).__name__
    if not term.parameters or not all(isinstance(each, Parameter) for each in term.parameters):
        raise InputError(f"The term {name} needs `parameters`: a list of `pipefit.Parameter`.")
    columns, dates = term.pipe_columns(pipes), term.track_dates(pipes)
    distinct = pd.DataFrame(dates).drop_duplicates()
    parts = _parts(term, columns, {date: distinct[date].to_numpy() for date in dates}, years)
    if not any(np.ndim(part) for part in parts.values()):
        raise InputError(
            f"The term {name} has no formula. Give it {listing(parts)}, or one of them."
        )
    for hook, part in parts.items():
        if not np.isfinite(part).all():
            blank = [n for n, values in {**columns, **dates}.items() if pd.isna(values).any()]
            advice = (
                f"Some pipes have no {listing(blank)}: fill it in, or allow for NaN."
                if blank
                else "Check its formula."
            )
            raise InputError(f"{name}.{hook} is not a finite number everywhere. {advice}")

    def few(table: Columns) -> dict[str, list]:
        rows = pd.DataFrame(table).drop_duplicates().head(_SAMPLED_PIPES).astype(object)
        return rows.where(rows.notna(), None).to_dict("list")

    bare = TermRecord(name, [each.name for each in term.parameters], few(columns), few(dates), [])
    return replace(bare, fingerprint=_fingerprint(term, bare, int(years[-1])))


def matched(saved: Sequence[TermRecord], offered: Sequence[Term], last_year: int) -> list[Term]:
    """Those of the terms offered that the fit was made with."""
    by_parameters = {tuple(each.name for each in term.parameters): term for term in offered}
    terms = []
    for known in saved:
        if (term := by_parameters.get(tuple(known.parameters))) is None:
            raise InputError(
                f"This fit has a term of your own, {known.name}, with {listing(known.parameters)}, "
                "and a saved fit holds no code. To forecast, open it with "
                f"`pipefit.load(path, terms=[{known.name}(...)])`."
            )
        reads_the_same = [*term.columns, *term.dates] == [*known.columns, *known.dates]
        if not (
            reads_the_same and np.allclose(_fingerprint(term, known, last_year), known.fingerprint)
        ):
            raise InputError(
                f"{type(term).__name__} is not the term that this fit was made with: its formula "
                "gives other values. Pass it as it was then, or fit again."
            )
        terms.append(term)
    return terms


def _fingerprint(term: Term, known: TermRecord, last_year: int) -> list[float]:
    columns = {
        name: pd.Series(values).fillna(np.nan).to_numpy() for name, values in known.columns.items()
    }
    dates = {name: np.array(values, float) for name, values in known.dates.items()}
    parts = _parts(term, columns, dates, last_year + _YEARS_ABOUT_THE_LAST)
    return [
        float(np.nansum(np.ravel(part) * np.arange(1, np.size(part) + 1)))
        for part in parts.values()
    ]


def _parts(
    term: Term, columns: Columns, dates: Columns, years: np.ndarray
) -> dict[str, np.ndarray]:
    """At arbitrary parameters, which no change of prior moves."""
    p = {each.name: np.array([0.3 + 0.1 * i]) for i, each in enumerate(term.parameters)}
    on_tracks = {name: values[:, None] for name, values in dates.items()}
    with np.errstate(all="ignore"):
        return {
            "of_pipes": term.of_pipes(p, columns, NUMPY),
            "of_years": term.of_years(p, years, NUMPY),
            "of_tracks": term.of_tracks(p, on_tracks, years, NUMPY),
        }
