"""Put fits and answers together in one report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pipefit.datasets.arguments import flag
from pipefit.datasets.errors import InputError
from pipefit.forecasts.breaks.forecast import TABLES
from pipefit.toolkit import assembly, changes
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.breaks.fit import BreakFit
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.results import Results

_CHAPTERS = (
    *("breaks", "backtest", "forecast", "forecast_as_recorded", "costs", "ranking"),
    *("degradation", "failure_probability", "lifetimes", "holidays", "corrosion_risk"),
    *("durability", "assessment", "plan"),
)


def report(
    *fits_or_answers: Fit | Answer, title: str = "pipefit study", full: bool = False
) -> Results:
    """The tables, the verdicts and the report of some fits and answers.

    Args:
        *fits_or_answers: An answer brings the fit and any forecast that it rests on. A forecast
            brings the one with the other `renewal`.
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
    if not isinstance(title, str):
        raise InputError(f"`title` is text, not {title!r}.")
    answers = _in_order(fits, fits_or_answers)
    parts = {name: part for fit in fits for name, part in fit.parts.items()}
    every = {r.analysis: parts.get(r.analysis) or Fit._of(r) for r in assembly.records(answers)}
    return Results(
        title,
        fits[0].interval,
        every,
        assembly.tables(answers) | assembly.tables_of_parameters(answers),
        assembly.plan_first(answers),
        _full=flag("full", full),
    )


def _in_order(fits: list[Fit], given: Sequence[Fit | Answer]) -> list[Answer]:
    """Each fit's overview, the answers, and any forecast that either needs."""
    asked = [each for each in given if isinstance(each, Answer)]
    answers: dict[str, Answer] = {}
    for answer in [*(fit._overview for fit in fits), *asked]:
        if not _is_same(answers.setdefault(answer._name, answer), answer):
            what = answer._name.replace("_", " ")
            raise InputError(f"A report holds one {what}, and these have two. Report them apart.")
    of_updates = [answer for fit in fits for answer in changes.answers(fit)]
    for implied in [*(implied for answer in asked for implied in answer._implied), *of_updates]:
        answers.setdefault(implied._name, implied)
    for each in given:
        if isinstance(each, BreakFit) and answers.keys().isdisjoint(TABLES.values()):
            answers["forecast"] = each.forecast()
    answers |= _both_forecasts(answers)
    if (plan := answers.get("plan")) and plan._chapter and "ranking" in answers:
        with_ranks = partial(plan._chapter, view=answers["ranking"]._view)  # One map serves both.
        answers["plan"] = replace(plan, _chapter=with_ranks)
    return sorted(answers.values(), key=lambda each: (*_CHAPTERS, each._name).index(each._name))


def _both_forecasts(answers: dict[str, Answer]) -> dict[str, Answer]:
    """Either brings the other. They share one chapter, and each warning is given once."""
    both = {name: answers[name] for name in TABLES.values() if name in answers}
    if len(both) == 1 and (make := next(iter(both.values()))._counterpart):
        other = make()
        both[other._name] = other
    if as_recorded := both.get(TABLES["as_recorded"]):
        given = {(check.check, check.group) for check in both[TABLES["none"]]._checks}
        own = [check for check in as_recorded._checks if (check.check, check.group) not in given]
        both[as_recorded._name] = replace(as_recorded, _chapter=None, _checks=own)
    return both


def _is_same(one: Answer, other: Answer) -> bool:
    """The parts of one fit have overviews of their own, each of which stands for the whole."""
    ours, theirs = ({id(record.draws) for record in each._records} for each in (one, other))
    return one is other or (one._name == one._subject and ours == theirs)
