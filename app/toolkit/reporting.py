"""Put fits and answers together in one report."""

from dataclasses import replace

from pipefit.analyses.outcome import Outcome
from pipefit.datasets.arguments import flag
from pipefit.datasets.errors import InputError
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.results import Results

_CHAPTERS = (
    *("breaks", "backtest", "forecast", "costs", "ranking"),
    *("degradation", "failure_probability", "lifetimes", "holidays", "corrosion_risk"),
    *("durability", "assessment", "plan"),
)


def report(
    *fits_or_answers: Fit | Answer, title: str = "pipefit study", full: bool = False
) -> Results:
    """The tables, the verdicts and the report of some fits and answers.

    Args:
        *fits_or_answers: An answer brings the fit and any forecast that it rests on.
        title: The report's.
        full: Fold no detail away, on screen or in print.

    Returns:
        The `Results`, whose `save` writes the files of a study.

    Raises:
        InputError: For two answers to one question, or two fits of one model.

    Examples:
        >>> import pipefit
        >>> fit = pipefit.fit_breaks(given={"n0": 0.1, "a1": 0.03}, installed=1960, length_km=50)
        >>> "forecast" in report(fit.forecast(years=5))
        True
    """
    if not fits_or_answers or not all(isinstance(each, Fit | Answer) for each in fits_or_answers):
        raise InputError("Give `report` one or more fits or answers, each as its own argument.")
    fits = [each if isinstance(each, Fit) else each.fit for each in fits_or_answers]
    if len({fit.interval for fit in fits}) > 1:
        raise InputError("A report has one `interval`, and these fits differ. Fit them alike.")
    outcomes: dict[str, Outcome] = {}
    for outcome in (each._outcome for each in (*fits, *fits_or_answers)):
        if not _is_same(outcomes.setdefault(outcome.name, outcome), outcome):
            what = outcome.name.replace("_", " ")
            raise InputError(f"A report holds one {what}, and these have two. Report them apart.")
    for each in sorted(fits_or_answers, key=lambda each: isinstance(each, Fit)):
        if isinstance(each, Answer) or "forecast" not in outcomes:
            outcomes = {outcome.name: outcome for outcome in each._implied} | outcomes
    in_order = sorted(outcomes.values(), key=lambda each: (*_CHAPTERS, each.name).index(each.name))
    parts = {name: part for fit in fits for name, part in fit.parts.items()}
    read = [path for fit in fits for path in fit._files]
    if not isinstance(title, str):
        raise InputError(f"`title` is text, not {title!r}.")
    return replace(
        Results._of(in_order, fits[0].interval, parts, title),
        _full=flag("full", full),
        _inputs=read,
    )


def _is_same(one: Outcome, other: Outcome) -> bool:
    """The parts of one fit each stand for the whole."""
    ours, theirs = ({id(fit.draws) for fit in outcome.fits} for outcome in (one, other))
    return one is other or (one.name == one.subject and ours == theirs)
