"""A one-sided Wald test of whether the fitted ageing curve falls in the first years of life.

z is the mean over the standard deviation, among the draws, of ln(rate when young / rate at ten).
A flexible curve can imitate early failures, and then leaves no residual to find. But it has one
curvature, so it also curves where pipes are old, and misjudges how fast they get worse.
"""

import numpy as np
from scipy import stats

from pipefit.fitting.breaks.checks.hypotheses import MISALLOCATION_CAP
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.pipe_years import PipeYears
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.diagnostics.advice import refit_with
from pipefit.fitting.results.checks import Test

_YOUNG, _SETTLED = 3, 10
"""Ages below the first are compared with the second."""
_LEAST_RATIO, _LEAST_SHARE = 1.5, 0.01


def test(of_residuals: Test, years: PipeYears, fit: NetworkFit) -> Test:
    """The surer of the test of the residuals by age and this one.

    Wherever pipes get worse with age this one raises no false alarms, so neither is adjusted.
    """
    model = years.process.model
    spec, age = model.spec, np.maximum(years.age, 0)
    if spec.ageing != "flexible" or spec.early_failures or age.min() >= _YOUNG:
        return of_residuals
    group = years.arrays.each.traits.group[years.places][years.pipe]
    expected = years.weight[years.pipe] * years.expected
    ages, fall, excess = np.arange(_SETTLED + 1), 0.0, 0.0
    for i, name in enumerate(years.arrays.groups):
        young = (group == i) & (age <= _SETTLED)
        at_age = np.bincount(age[young].astype(int), expected[young], len(ages))
        curve = model.components[Ageing].since_new(fit.values(name), ages)
        above = curve - curve[:, [_SETTLED]]
        fall = fall + above[:, :_YOUNG] @ at_age[:_YOUNG] / expected[age < _YOUNG].sum()
        excess += at_age @ -np.expm1(-np.median(above, axis=0))
    z, ratio, share = np.mean(fall) / np.std(fall), np.exp(np.mean(fall)), excess / expected.sum()
    p_value = float(stats.norm.sf(z))
    is_surer = p_value < of_residuals.p_value or not of_residuals.matters
    if not (ratio >= _LEAST_RATIO and share >= _LEAST_SHARE and is_surer):
        return of_residuals
    bad = (
        f"Pipes aged 0 to {_YOUNG - 1} years break about {ratio:.1f} times as often as at "
        f"{_SETTLED}. Such early failures are {share:.0%} of the breaks. The model imitates them "
        "by bending its ageing curve at every age, which misjudges how fast old pipes get worse. "
        + refit_with("breaks", early_failures=True)
    )
    effect = min(share, MISALLOCATION_CAP)
    return Test("all", "age_shape", float(z), p_value, of_residuals.good, bad, "age", effect)
