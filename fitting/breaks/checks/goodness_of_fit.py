"""Every goodness-of-fit test of the break model, under one weighted Holm correction."""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.checks import (
    change_point,
    first_years,
    hypotheses,
    repeat_breaks,
    yearly_counts,
)
from pipefit.fitting.breaks.checks.added_terms import ScoreTests
from pipefit.fitting.breaks.checks.omitted_terms import OmittedTerms
from pipefit.fitting.breaks.checks.variables import Variables
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.pipe_years import PipeYears
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.residuals import PipeResiduals, YearlyResiduals, residuals_of
from pipefit.fitting.breaks.setup import Sources
from pipefit.fitting.diagnostics.protocol import COUNTS, Diagnostics
from pipefit.fitting.diagnostics.residuals import stacked
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check, Test

MOST_PIPE_YEARS = 1_500_000
"""A larger network is tested on a random sample of its pipes."""
_WEIGHTS = {"level": 3.0, "step": 2.5, "age_shape": 1.0, "ageing_by": 1.0, "clustering": 0.5}
_WEIGHTS |= {"breaks_per_pipe": 0.5, "gaps": 0.5}
_OF_YEARLY_COUNTS = 1.0
"""Each kind of test's share of the family-wise error rate."""


def diagnose(
    estimate: NetworkDraws, fit: NetworkFit, sources: Sources, options: Options
) -> Diagnostics:
    """Unless `options.check`, only the yearly counts are tested."""
    described, tests, tables = yearly_counts.diagnose(estimate, fit, options)
    if not options.check:
        return described + checks.judge("breaks", tests), tables
    tests = checks.sharing(_OF_YEARLY_COUNTS, tests)
    if isinstance(estimate.arrays, PipeArrays) and estimate.arrays.each.breaks.any():
        of_pipes, notes = _of_pipes(estimate, fit, sources)
        for name, weight in _WEIGHTS.items():
            tests += checks.sharing(weight, [test for test in of_pipes if test.check == name])
        described += notes
    judged = checks.judge("breaks", tests)
    tables["grouped_residuals"] = _grouped(residuals_of(estimate, sources, options), judged)
    return described + judged, tables


def _of_pipes(
    estimate: NetworkDraws, fit: NetworkFit, sources: Sources
) -> tuple[list[Test], list[Check]]:
    """At the mode, which no seed moves."""
    mode, arrays = estimate.point or estimate.mode, estimate.model.pipe_arrays
    values = mode.values() | {name: drawn.mean(0) for name, drawn in estimate.draws.extra.items()}
    process, notes = PointProcess(estimate.model, values, each_pipe=True), []
    places = np.flatnonzero(process.expected * arrays.each.weight > 0)
    if len(places) > (most := MOST_PIPE_YEARS // len(arrays.years)):
        message = f"The tests of single pipes used a random {most:,} of the {len(places):,}."
        notes.append(Check("breaks", "all", "untested_columns", "pass", message))
        places = np.sort(np.random.default_rng(0).choice(places, most, replace=False))
    years = PipeYears(process, places)
    scores, variables = ScoreTests(years, mode), Variables(years, sources)
    omitted = list(OmittedTerms(scores, variables).hypotheses())
    tests = hypotheses.forward_selection(omitted, scores, fit)
    tests = [first_years.test(t, years, fit) if t.check == "age_shape" else t for t in tests]
    tests += change_point.test(scores, fit)
    tests += repeat_breaks.of_counts(years) + repeat_breaks.of_gaps(years, sources)
    return tests, notes + variables.omitted.account("breaks")


def _grouped(residuals: YearlyResiduals, judged: list[Check]) -> pd.DataFrame:
    """What the report draws: the usual variables, and any that a test blames."""
    names = [check.against for check in judged if check.verdict != "pass"] + ["year"]
    if isinstance(residuals, PipeResiduals):
        names += ["age", "installed", "length"]
    tables = {n: residuals.grouped(n) for n in dict.fromkeys(names) if n in residuals.choices}
    return stacked(tables | {COUNTS: residuals.rootogram()})
